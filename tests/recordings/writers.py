"""An ECG and an SCG, saved as each kind of instrument saves them. Rates are one for both, or one for each."""

import json
import struct
from datetime import datetime, timedelta

import edfio
import h5py
import numpy as np
import wfdb
from nptdms import ChannelObject, TdmsWriter
from scipy import io

from tests.recordings.exports import EXPORTS

START = datetime(2026, 3, 4, 23, 59, 58)


def both(rate_hz):
    return np.broadcast_to(rate_hz, 2).tolist()


def counts(signal):
    """As from a 16-bit converter, and the size of one count."""
    step = np.abs(signal).max() / 32000
    return np.rint(signal / step).astype("<i2"), step


def text(path, ecg, scg, rate_hz, delimiter=","):
    rows = np.column_stack((np.arange(len(ecg)) / rate_hz, ecg, scg))
    np.savetxt(path, rows, "%.6f", delimiter, header=delimiter.join(["time", "ECG", "SCG"]), comments="")


def tsv(path, ecg, scg, rate_hz):
    text(path, ecg, scg, rate_hz, "\t")


def hea(path, ecg, scg, rate_hz):
    signals = np.column_stack((ecg, scg))
    wfdb.wrsamp(
        path.stem, rate_hz, ["mV", "g"], ["II", "SCG"], signals, fmt=["16"] * 2, write_dir=str(path.parent)
    )


def edf(path, ecg, scg, rate_hz, plus=False):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(data, hz, label=label, physical_dimension=unit)
        for data, hz, label, unit in zip(
            (ecg, scg), both(rate_hz), ("ECG II", "Acc Z"), ("mV", "g"), strict=True
        )
    ]
    file(signals, annotations=[edfio.EdfAnnotation(0, None, "début")] if plus else None).write(path)


def tdms(path, ecg, scg, rate_hz, segment_s=1, scg_properties=()):
    with TdmsWriter(str(path)) as writer:
        for second in range(0, int(np.ceil(len(ecg) / both(rate_hz)[0])), segment_s):
            channels = []
            for name, data, hz in zip(("EKG", "az"), (ecg, scg), both(rate_hz), strict=True):
                about = {"wf_increment": 1 / hz, "wf_start_time": START, "unit_string": "V"}
                about |= dict(scg_properties) if name == "az" else {}
                piece = data[second * hz : (second + segment_s) * hz]
                channels.append(ChannelObject("Chest", name, piece, None if second else about))
            writer.write_segment(channels)


def mat5(path, ecg, scg, rate_hz):
    io.savemat(path, {"ecg": ecg, "scg": scg, "Fs": rate_hz}, do_compression=True)


def mat73(path, ecg, scg, rate_hz):
    hdf5_mat(path, {"data": np.array([ecg, scg]), "labels": ["ECG", "SCG"], "fs": np.array([[rate_hz]])})


def hdf5_mat(path, variables):
    """Arrays are given as HDF5 holds them, which is transposed. Lists become cells of strings."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, list):
                cells = [
                    file.create_dataset(f"#refs#/{name}{text}", data=[[ord(c)] for c in text], dtype="u2")
                    for text in value
                ]
                for cell in cells:
                    cell.attrs["MATLAB_class"] = np.bytes_("char")
                file.create_dataset(name, data=[[cell.ref] for cell in cells], dtype=h5py.ref_dtype)
            else:
                file[name] = value
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def acq(path, ecg, scg, rate_hz):
    """File revision 42, with the fields that say what the samples are."""
    graph = bytearray(2976)
    struct.pack_into("<iih", graph, 2, 42, len(graph), 2)
    struct.pack_into("<d", graph, 16, 1000 / rate_hz)
    headers, columns = [], []
    for number, (name, signal) in enumerate(((b"ECG (.05 - 150 Hz)", ecg), (b"SCG", scg))):
        codes, step = counts(signal)
        header = bytearray(256)
        struct.pack_into("<ih40s", header, 0, len(header), number, name)
        struct.pack_into("<20sidd", header, 68, b"mV", len(codes), step, 0)
        headers.append(header)
        columns.append(codes)
    foreign, int16, no_markers = struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2), bytes(8)
    path.write_bytes(
        b"".join([graph, *headers, foreign, int16, int16, np.column_stack(columns).tobytes(), no_markers])
    )


def opensignals(path, ecg, scg, rate_hz, lost=()):
    device = {
        "sensor": ["ECG", "ACC"],
        "label": ["A1", "A2"],
        "column": ["nSeq", "I1", "A1", "A2"],
        "sampling rate": rate_hz,
    }
    header = f"OpenSignals Text File Format\n{json.dumps({'20:16:02:26:60:88': device})}\nEndOfHeader"
    rows = np.column_stack(
        (np.arange(len(ecg)) % 16, 0 * ecg, counts(ecg)[0] + 32768.0, counts(scg)[0] + 32768.0)
    )
    np.savetxt(path, np.delete(rows, list(lost), axis=0), "%d", "\t", "\t\n", header=header)


def lvm(path, ecg, scg, rate_hz, x_values=False, segment_s=5, lost_segments=(), decimal="."):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Multi_Headings\tYes", "***End_of_Header***\t"]
    for number, first in enumerate(range(0, len(ecg), segment_s * rate_hz)):
        if number in lost_segments:
            continue
        moment, span = START + timedelta(seconds=first / rate_hz), slice(first, first + segment_s * rate_hz)
        tags = {
            "Date": f"{moment:%Y/%m/%d}",
            "Time": f"{moment:%H:%M:%S.%f}",
            "X0": "0.0E+0",
            "Delta_X": f"{1 / rate_hz:.6f}",
        }
        lines += ["\t", "Channels\t2\t\t", *(f"{tag}\t{cell}\t{cell}\t" for tag, cell in tags.items())]
        lines += ["***End_of_Header***\t\t\t", "X_Value\tECG\tSCG\tComment"]
        for row, (one, other) in enumerate(zip(ecg[span], scg[span], strict=True)):
            lines.append(f"{row / rate_hz:.6f}" * x_values + f"\t{one:.6f}\t{other:.6f}")
    path.write_text("\r\n".join([*lines, ""]).replace(".", decimal), encoding="cp1252", newline="")


WRITERS = {
    "text.csv": text,
    "text.tsv": tsv,
    "record.hea": hea,
    "plain.edf": edf,
    "plus.edf": lambda *arguments: edf(*arguments, plus=True),
    "plus.bdf": lambda *arguments: edf(*arguments, plus=True),
    "waveforms.tdms": tdms,
    "v5.mat": mat5,
    "v73.mat": mat73,
    "biopac.acq": acq,
    "opensignals.txt": opensignals,
    "plain.lvm": lvm,
    "timed.lvm": lambda *arguments: lvm(*arguments, x_values=True, decimal=","),
    **EXPORTS,
}
