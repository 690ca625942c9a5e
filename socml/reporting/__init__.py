"""Plots and HTML reports. They are given tables and text, and they fit and run no model."""

from socml.reporting._comparison_plots import case_png, convergence_png
from socml.reporting._drawing import check_plot_path
from socml.reporting._estimates_plot import plot_estimates
from socml.reporting._estimates_report import BatteryReport, Listing, write_estimates_report
from socml.reporting._log_plot import plot_log
from socml.reporting._page import write_page

__all__ = [
    "BatteryReport",
    "Listing",
    "case_png",
    "check_plot_path",
    "convergence_png",
    "plot_estimates",
    "plot_log",
    "write_estimates_report",
    "write_page",
]
