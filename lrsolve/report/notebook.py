"""A reduction as a piece of HTML for a notebook. It has no script, and its styles apply to nothing else."""

from __future__ import annotations

import contextlib

from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import LrsolveError, unwarned
from lrsolve.report.measure import hankel_chart, model_chart
from lrsolve.report.page import fact_list, gallery
from lrsolve.report.summary import facts, summarise

_STYLE = """
.lrsolve dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.1em 1.2em; margin: 0 0 1em; }
.lrsolve dl > dt, .lrsolve dl > dd { float: none; width: auto; margin: 0; padding: 0; white-space: pre-line; }
.lrsolve dl > dt { font-weight: normal; opacity: 0.7; }
.lrsolve .charts { display: flex; flex-wrap: wrap; gap: 1em 2em; }
.lrsolve figure { flex: 0 1 380px; margin: 0; }
.lrsolve figcaption { font-weight: 600; }
.lrsolve figcaption small { display: block; font-weight: normal; }
.lrsolve .legend { display: flex; gap: 1em; justify-content: center; margin: 0; padding: 0; list-style: none; }
.lrsolve .legend svg { width: 24px; height: 10px; margin-right: 0.35em; }
"""


def notebook_html(result: Reduction) -> str:
    """The figures, the Hankel values and the response of the reduced model."""
    charts = [hankel_chart(result)]
    with unwarned(), contextlib.suppress(LrsolveError):
        charts.append(model_chart(result))
    return f'<div class="lrsolve"><style>{_STYLE}</style>{fact_list(facts(summarise(result)))}{gallery(charts)}</div>'
