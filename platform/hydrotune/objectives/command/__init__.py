"""The objective that tunes a user's program: the experiment key `command`.

Before the search, in the user's process:

- `objective` builds the objective, and identifies the program so that an edit is noticed.
- `checks` refuses an experiment that could not work.
- `command_line` splits the command, and finds the program and the files that it names.
- `layout` says where each of the user's files lies in a trial's folder.
- `model_files` takes one copy of those files, which is what every trial gets.

For each trial, on a worker:

- `trial` connects the program to the search: its reports, its checkpoints and its files.
- `working_folder` gives the trial a folder of its own, which holds the model's files.
- `program` runs the program there, after `placeholders` has filled its command and its templates.
- `output` reads what the program prints, and `scores` finds the scores in that or in a file.

`trying` runs one trial in the foreground, for `hydrotune run --try`.
"""
