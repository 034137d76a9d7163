"""`dtvd info`"""

from dtvd.cli import options, output


def info(
    recording: options.RecordingPath,
    ecg: options.EcgChannel = None,
    scg: options.ScgChannel = None,
    rate: options.RateHz = None,
    as_json: options.AsJson = False,
) -> None:
    """List a recording's channels, and which of them replay would take."""
    from dtvd.recordings import Choice
    from dtvd.recordings.description import describe

    with output.progress_bar("Reading") as show:
        about = describe(recording, Choice(ecg, scg, rate), show)
    if as_json:
        return output.print_json(about)
    print(output.printable(f"{recording}: {about['format']}"))
    rows = (
        (
            c["number"],
            c["name"] or None,
            c["unit"] or None,
            _short(c["rate_hz"]),
            _short(c["duration_s"]),
            c["taken_as"] or "",
        )
        for c in about["channels"]
    )
    output.print_table(("number", "name", "unit", "rate (Hz)", "length (s)", "replay takes"), rows)
    output.warn(f"{recording}: {warning}" for warning in about["warnings"])
    if about["problem"]:
        print(
            output.printable(
                f"Replay would refuse it: {about['problem'].partition('; the channels are')[0]}."
            )
        )
    return None


def _short(number: float | None) -> str | None:
    return None if number is None else f"{number:.7g}"
