"""Exports of LabChart, AcqKnowledge, LSL and Excel, laid out as their makers describe them."""

import struct
from datetime import datetime, timedelta

import numpy as np
import openpyxl
from scipy import io

START = datetime(2023, 3, 15, 10, 0, 0, 250_000)


def labchart_block(
    signals, rate_hz, start_s=0.0, first_s=0.0, time=True, date="", time_format="StartOfBlock"
):
    """`signals` are by title. As LabChart does, it writes seven digits and comments after a row's numbers."""
    moment = START + timedelta(seconds=start_s)
    days = (moment - datetime(1899, 12, 30)) / timedelta(days=1)
    lines = [
        f"Interval=\t{1 / rate_hz:.7g} s",
        f"ExcelDateTime=\t{days:.16e}\t{moment:%d/%m/%y %H:%M:%S.%f}",
        f"TimeFormat=\t{time_format}",
        f"DateFormat=\t{'M/d/yyyy' if date else ''}",
        "ChannelTitle=\t" + "\t".join(signals),
        "Range=" + "\t10.000 mV" * len(signals),
        "UnitName=" + "\t*" * (len(signals) - 1) + "\tm/s2",
        "TopValue=" + "\t*" * (len(signals) - 1) + "\t20.00",
        "BottomValue=" + "\t*" * (len(signals) - 1) + "\t-20.00",
    ]
    for row, values in enumerate(zip(*signals.values(), strict=True)):
        cells = [f"{first_s + row / rate_hz:.10g}"] * time + [date] * bool(date)
        comments = {0: ["#* start; supine, at rest "], 7: ["#1 cough ", "#2 2.5 mg"]}.get(row, [])
        lines.append(
            "\t".join([*cells, *(f"{value:.7g}".replace("nan", "NaN") for value in values), *comments])
        )
    return "\r\n".join([*lines, ""])


def labchart_variables(blocks, rates_hz, starts_s=(0.0,), titles=("ECG", "SCG")):
    """`blocks` has a list of signals for each block, with None for a channel that was off."""
    shape = (len(titles), len(blocks))
    starts, ends, rates, data = np.full(shape, -1.0), np.full(shape, -1.0), np.zeros(shape), []
    for block, signals in enumerate(blocks):
        for channel, signal in enumerate(signals):
            if signal is not None:
                starts[channel, block], rates[channel, block] = len(data) + 1, rates_hz[channel]
                data.extend(signal)
                ends[channel, block] = len(data)
    first_day = 366 + START.toordinal() + (START - START.replace(hour=0, microsecond=0)) / timedelta(days=1)
    return {
        "data": np.array([data]),
        "datastart": starts,
        "dataend": ends,
        "samplerate": rates,
        "tickrate": rates.max(axis=0)[:, None],
        "titles": np.array(titles),
        "unittext": np.array(["V"]),
        "unittextmap": np.where(rates > 0, 1.0, -1.0),
        "blocktimes": first_day + np.array([starts_s]) / 86_400,
        "firstsampleoffset": np.zeros(shape),
        "com": np.zeros((0, 5)),
    }


def acqknowledge_text(ecg, scg, rate_hz, time_unit="", first_s=0.0, delimiter="\t", counted="", counts=None):
    """Six significant digits, and a delimiter after every cell. NaN is written as an empty cell."""
    lines = ["study.acq", f"{1000 / rate_hz:g} msec/sample", "2 channels"]
    lines += ["ECG - ECG100C", "mV", "SCG (1 - 100 Hz)", "Volts"]
    timed, unit_s = bool(time_unit), {"min": 60, "milliSec": 1e-3}.get(time_unit, 1)
    rows = [
        [time_unit] * timed + ["CH1", "CH13"],
        [""] * timed + [f"{n}{counted}" for n in counts or [len(ecg)] * 2],
    ]
    for row, values in enumerate(zip(ecg, scg, strict=True)):
        cells = [(first_s + row / rate_hz) / unit_s] * timed + list(values)
        rows.append([f"{cell:g}".replace("nan", "") for cell in cells])
    return "\r\n".join([*lines, *(delimiter.join([*row, ""]) for row in rows), ""])


def xdf_bytes(*streams):
    """Each stream is (name, labels, nominal rate, time stamps, signals, clock offset). After XDF 1.0."""

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    def header(number, name, count, rate_hz, kind, desc=""):
        fields = {"name": name, "type": "", "channel_count": count, "nominal_srate": rate_hz}
        fields |= {"channel_format": kind, "desc": desc}
        xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
        return chunk(2, struct.pack("<I", number) + f'<?xml version="1.0"?><info>{xml}</info>'.encode())

    parts = [b"XDF:", chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')]
    parts += [
        header(99, "Markers", 1, 0, "string"),
        chunk(3, struct.pack("<IBBBdBB2s", 99, 1, 1, 8, 1.0, 1, 2, b"go")),
    ]
    later = []
    for number, (name, labels, rate_hz, stamps_s, signals, offset_s) in enumerate(streams, start=1):
        channels = "".join(f"<channel><label>{label}</label><unit>mV</unit></channel>" for label in labels)
        desc = f"<channels>{channels}</channels>" if labels else ""
        parts.append(header(number, name, len(signals), rate_hz, "float32", desc))
        frames = np.zeros(
            len(stamps_s), [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", (len(signals),))]
        )
        frames["size"], frames["stamp"], frames["values"] = 8, stamps_s - offset_s, np.transpose(signals)
        for first in range(0, len(frames), 250):
            piece, at_s = frames[first : first + 250], stamps_s[first]
            later.append((at_s, chunk(3, struct.pack("<IBI", number, 4, len(piece)) + piece.tobytes())))
            if first % 2500 == 0:
                later.append((at_s, chunk(4, struct.pack("<Idd", number, at_s - offset_s, offset_s))))
    return b"".join(parts + [content for _, content in sorted(later)])


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def _labchart_txt(path, ecg, scg, rate_hz):
    path.write_text(labchart_block({"ECG": ecg, "SCG": scg}, rate_hz), newline="")


def _labchart_mat(path, ecg, scg, rate_hz):
    io.savemat(path, labchart_variables([[ecg, scg]], [rate_hz] * 2), format="4")


def _acqknowledge_txt(path, ecg, scg, rate_hz):
    path.write_text(acqknowledge_text(ecg, scg, rate_hz, "min", first_s=595), newline="")


def _xdf(path, ecg, scg, rate_hz):
    stamps_s = 5000 + np.arange(len(ecg)) / rate_hz
    amplifier = ("Amplifier", ["ECG"], rate_hz, stamps_s, [ecg], 0.0)
    path.write_bytes(xdf_bytes(amplifier, ("Accelerometer", ["Z"], rate_hz, stamps_s, [scg], 321.5)))


def _xlsx(path, ecg, scg, rate_hz):
    rows = np.column_stack((np.arange(len(ecg)) / rate_hz, ecg, scg)).tolist()
    workbook(path, signals=[["time", "ECG", "SCG"], *rows])


EXPORTS = {
    "labchart.txt": _labchart_txt,
    "labchart.mat": _labchart_mat,
    "acqknowledge.txt": _acqknowledge_txt,
    "arrays.npz": lambda path, ecg, scg, rate_hz: np.savez_compressed(path, ecg=ecg, scg=scg, fs=rate_hz),
    "streams.xdf": _xdf,
    "book.xlsx": _xlsx,
}
