"""A result as the output of a notebook's cell."""

from tumblelab.report.pages.html import filled_in, folder_name
from tumblelab.report.pages.result import has_frames
from tumblelab.report.pages.tables import statistics_table
from tumblelab.report.points import points_of
from tumblelab.report.render.viewer import viewer_data
from tumblelab.report.wording import headline
from tumblelab.results.result import Result

_MOST_VIEWER_POINTS = 160_000  # 1.5 MB of the notebook


def result_as_html(result: Result) -> str:
    """The viewer is a page of its own in a frame, so that neither it nor the notebook styles or scripts the other."""
    viewer = has_frames(result) and viewer_data(result, _MOST_VIEWER_POINTS)
    return filled_in(
        "notebook.html",
        name=folder_name(result.folder),
        headline=headline(result),
        frame=viewer and filled_in("viewer-page.html", viewer=viewer),
        table=result.is_ensemble and statistics_table(result, points_of(result)),
    )
