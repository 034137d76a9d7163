"""`dtvd check`"""

from contextlib import ExitStack
from typing import Annotated

import typer

from dtvd.cli import options
from dtvd.daemon.state_dir import DEFAULT_STATE_DIR, owned
from dtvd.errors import InputError


def check(
    config: options.ConfigFile = None,
    overrides: options.Overrides = None,
    state_dir: options.StateDir = DEFAULT_STATE_DIR,
    simulate: Annotated[bool, typer.Option("--simulate", help="Check the simulated rig.")] = False,
    bench: Annotated[
        bool, typer.Option("--bench", help="The ECG's beats are a simulator's, so the drive may be pulsed.")
    ] = False,
) -> None:
    """Test a rig before a patient is on it. Exits 1 if a part fails."""
    if not (config or simulate):
        raise InputError("give --config FILE for a real rig, or --simulate")
    settings = options.load_config(config, overrides)

    import asyncio

    from dtvd.daemon.check.findings import Finding, Verdict
    from dtvd.daemon.check.rig_check import RigCheck
    from dtvd.daemon.sources.interface import IsolatedSource, Source
    from dtvd.model import load_model

    parts: dict[Verdict, list[str]] = {verdict: [] for verdict in Verdict}

    def report(finding: Finding) -> None:
        print(f"{finding.verdict:6}{finding.part:17}{finding.text}", flush=True)
        parts[finding.verdict].append(finding.part)

    with ExitStack() as stack:
        source: Source | IsolatedSource
        port = settings.vibrator.port
        if simulate:
            from dtvd.daemon.simulated_vibrator import simulated_vibrator
            from dtvd.daemon.sources.simulated import SimulatedSource
            from simulators.patient import Patient

            source = SimulatedSource(Patient(seed=1), settings.daq.block_samples, settings.burst)
            port = stack.enter_context(simulated_vibrator(settings.service.realtime_priority))
        else:
            from dtvd.daemon.sources.ni.isolated import isolated_daq

            source = isolated_daq(settings.daq)
            stack.enter_context(owned(state_dir))
        report(Finding("settings", Verdict.OK, f"{config or 'the defaults'}: valid"))
        asyncio.run(RigCheck(settings, load_model(), state_dir, report, bench=bench).run(source, port))
    failed = ", ".join(parts[Verdict.FAIL])
    summary = f"Not ready: {failed} failed." if failed else "No part failed."
    print(f"{summary} Not measured: {', '.join(parts[Verdict.SKIP])}.")
    if failed:
        raise typer.Exit(1)
