"""Plots of a reduction on Matplotlib axes, and the self-contained HTML report."""

from lrsolve.report.notebook import notebook_html as notebook_html
from lrsolve.report.page import write_report
from lrsolve.report.plots import plot_convergence, plot_error, plot_hankel_values, plot_response, plot_window

__all__ = ["plot_convergence", "plot_error", "plot_hankel_values", "plot_response", "plot_window", "write_report"]
