"""`rtresp export`: a log or a recording as EDF+ or CSV, in standard units and with its events."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtresp.analysis.options import Options
from rtresp.cli import options, progress
from rtresp.errors import InputError


@options.with_source_options
def export(
    path: Annotated[Path, Argument(metavar="PATH", help="A log, or any other recording.")],
    given: Options,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ends in .edf or .csv.")],
    force: options.Force = False,
) -> None:
    """Write calibrated samples and detected events as EDF+ or CSV."""
    if output.suffix.lower() not in (".edf", ".csv"):
        raise InputError("give -o FILE.edf or -o FILE.csv")
    if output.exists() and path.exists() and output.samefile(path):
        raise InputError(f"{output} is the input; choose another name")
    if str(path).startswith(("sim:", "serial:")):
        raise InputError(f"{path} is no recording; make one with `rtresp run --record`")

    from rtresp.analysis.opening import open_source
    from rtresp.engine import Engine
    from rtresp.profile import Profile
    from rtresp.recordings import Recording, writing
    from rtresp.recordings.calibrated import Calibrated
    from rtresp.recordings.edf_writer import write_edf
    from rtresp.recordings.table_writer import write_events, write_table
    from rtresp.support import compiling
    from rtresp.support.durations import clock

    compiling.announce()
    recording, setup = open_source(path, given, topics={"event"})
    assert isinstance(recording, Recording)
    engine = Engine.from_setup(setup)
    source = Calibrated(recording, setup.profile, engine)
    is_edf = output.suffix.lower() == ".edf"
    events, settings = writing.events_beside(output), writing.profile_beside(output)
    paths = [output] if is_edf else [output, events]
    if source.profile != Profile() or settings.exists():  # an old one would be taken for this one's
        paths.append(settings)
    length_s = recording.size and recording.size / recording.rate
    bar = progress.counting("Exporting", lambda: source.size / source.rate, length_s, clock)
    with writing.new_files(paths, overwrite=force) as opened, bar:
        if is_edf:
            file, units = opened[output], source.units
            write_edf(file, source, lambda: source.events, start=recording.start, units=units)
        else:
            write_table(opened[output], source, source.units)
            write_events(opened[events], source.events)
        if settings in opened:
            opened[settings].write(source.profile.to_toml().encode())
    length = clock(source.size / source.rate)
    print(f"Wrote {', '.join(map(str, paths))}: {length}, {len(source.events)} events")
