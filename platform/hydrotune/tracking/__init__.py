"""Shows the searches of an output folder in MLflow.

Each search has one *parent run* in MLflow, with a child run for each trial. A search never calls
MLflow itself. It writes to the *journal*, the file in the output folder that holds every trial. A
separate process, *the mirror*, copies the journal to MLflow. So a slow or dead store delays no
trial, and `hydrotune sync` can make the runs later from the folder alone.

To follow the data, read parents.py (what goes into the journal), mirror.py and mirror_process.py
(the two ends of the mirror), runs.py (a parent run) and trial_runs.py (its children).
"""
