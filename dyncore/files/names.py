"""What the files in a run folder are called."""

# Written by the run
CHECKPOINT = "checkpoint.h5"
FIELDS = "fields.nc"
MEANS = "means.nc"
MONITOR = "monitor.csv"
SUMMARY = "summary.json"

# Made from those by the dyncore command
LATLON = "latlon.nc"
LATLON_MEANS = "latlon_means.nc"
MONITOR_FIGURE = "monitor"
VTK_INDEX = "fields.pvd"
VTK_FOLDER = "vtk"
