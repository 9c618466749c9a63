- id: qnet-check
  name: qnet check
  description: Hold queueing models to their expectations and baselines.
  entry: qnet check
  language: python
  # Folders, not the changed files: in a folder qnet tells its models from other YAML.
  args: ["."]
  pass_filenames: false
  # A samples file can have any name, and pre-commit counts a deleted file as no change.
  always_run: true
