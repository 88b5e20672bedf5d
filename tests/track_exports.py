"""The same tracks in the layout of each tracker. benchmarks/track_files.py uses them too."""

import numpy as np
import pandas as pd

PIXEL, INTERVAL = 0.5, 0.05  # µm and s
FRAMES = {"frame_interval": "50 ms"}
PIXELS = FRAMES | {"pixel_size": "0.5 um"}


def straight(tracks=3, frames=8):
    """Cells that swim at 20 µm/s, each in its own direction."""
    track, frame = np.divmod(np.arange(tracks * frames), frames)
    x, y = 100.25 + 30 * (track % 7) + frame * np.cos(track), 70.5 + 20 * (track % 5) + frame * np.sin(track)
    return pd.DataFrame({"track": track + 1, "frame": frame, "t": (frame * INTERVAL).round(6), "x": x, "y": y}).round(6)


def _each(spots, pattern):
    values = spots.assign(n=range(len(spots)), px=spots["x"] / PIXEL, py=spots["y"] / PIXEL, number=spots["frame"] + 1)
    return "".join(pattern.format(**row._asdict()) + "\n" for row in values.itertuples())


def plain(spots):
    return "track,t (s),x (um),y (um)\n" + _each(spots, "{track},{t},{x},{y}")


def units_row(spots):
    return "track,t,x,y\n,ms,um,um\n" + _each(spots.assign(t=spots["frame"] * 50), "{track},{t},{x},{y}")


def trackmate(spots, unit="micron"):
    return (
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
        + "Label,Spot ID,Track ID,X,Y,Z,T,Frame\n" * 2
        + f",,,({unit}),({unit}),({unit}),(sec),\n"
        + _each(spots, "ID{n},{n},{track},{x},{y},0.0,{t},{frame}")
    )


def imaris(spots):
    top = "\nPosition\n ==================== \nPosition X,Position Y,Position Z,Unit,Category,Time,TrackID,ID,\n"
    return top + _each(spots, "{x},{y},3.5,µm,Spot,{number},1{track:09},{n},")


def mtrackj(spots):
    return "Nr\tTID\tPID\tx [µm]\ty [µm]\tt [sec]\tLen [µm]\n" + _each(
        spots, "{n}\t{track}\t{number}\t{x}\t{y}\t{t}\tNA"
    )


def manual_tracking(spots):
    return " ,Track n°,Slice n°,X,Y,Distance,Velocity\n" + _each(spots, "{n},{track},{number},{px},{py},-1,-1")


def trackpy_after_drift(spots):
    return "frame,particle,y,x,frame,particle\n" + _each(spots, "{frame},{track},{py},{px},{frame},{track}")


def trackpy_calibrated(spots):
    return "y,x,frame,particle,x_um,y_um\n" + _each(spots, "{py},{px},{frame},{track},{x},{y}")


def icy_sheet(spots):
    return "".join(
        f",,,,,\ntrack #,{track},,,,\n,,t,x,y,z\n" + _each(each, ",,{frame},{px},{py},0")
        for track, each in spots.groupby("track")
    )


def icy_xml(spots):
    tracks = (
        f'<track id="{track}">\n'
        + _each(each, '<detection t="{frame}" type="1" x="{px}" y="{py}" z="-1"/>')
        + "</track>\n"
        for track, each in spots.groupby("track")
    )
    return f'<?xml version="1.0"?>\n<root><trackfile version="1"/><trackgroup>\n{"".join(tracks)}</trackgroup></root>'


def trackmate_tracks(spots):
    tracks = (
        "<particle>\n" + _each(each, '<detection t="{frame}" x="{x}" y="{y}" z="0.0"/>') + "</particle>\n"
        for _, each in spots.groupby("track")
    )
    return f'<Tracks spaceUnits="µm" frameInterval="50.0" timeUnits="ms">\n{"".join(tracks)}</Tracks>'


def trackmate_session(spots, hidden=()):
    spot = '<Spot ID="{n}" FRAME="{frame}" POSITION_T="{t}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_Z="0.0"/>'
    tracks, shown = [], []
    for track, rows in spots.groupby("track").indices.items():
        edges = "".join(f'<Edge SPOT_SOURCE_ID="{n - 1}" SPOT_TARGET_ID="{n}"/>\n' for n in rows[1:])
        tracks.append(f'<Track TRACK_ID="{track}">\n{edges}</Track>\n')
        shown.append("" if track in hidden else f'<TrackID TRACK_ID="{track}"/>')
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<TrackMate><Model spatialunits="micron" timeunits="sec">\n'
        f"<AllSpots><SpotsInFrame>\n{_each(spots, spot)}</SpotsInFrame></AllSpots>\n<AllTracks>{''.join(tracks)}"
        f"</AllTracks><FilteredTracks>{''.join(shown)}</FilteredTracks></Model></TrackMate>"
    )


def save_workbook(path, **sheets):
    """Each sheet is given as CSV text. What looks like a number is stored as one."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(
                [float(cell) if cell.replace(".", "", 1).isdigit() else cell or None for cell in line.split(",")]
            )
    book.save(path)
    return path


# With the options that each needs.
TABLES = {
    plain: {},
    units_row: {},
    trackmate: {},
    imaris: FRAMES,
    mtrackj: {},
    manual_tracking: PIXELS,
    trackpy_after_drift: PIXELS,
    trackpy_calibrated: FRAMES,
    icy_sheet: PIXELS,
}
LAYOUTS = TABLES | {icy_xml: PIXELS, trackmate_tracks: {}, trackmate_session: {}}
