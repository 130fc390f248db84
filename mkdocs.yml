# `make docs` builds the manual into site/. Any warning, such as a broken link, fails the build.
site_name: hydrotune
strict: true
use_directory_urls: false  # so that site/index.html works from the disk, without a server
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [platform]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-forecast.md
      - tutorials/first-search.md
  - How to forecast:
      - how-to/read-your-data.md
      - how-to/use-weather.md
      - how-to/get-probabilities.md
      - how-to/forecast-every-morning.md
      - how-to/forecast-many-stations.md
      - how-to/check-and-refit.md
      - how-to/serve-a-model.md
      - how-to/use-your-own-regressor.md
      - how-to/use-gr4j.md
      - how-to/compare-variants.md
      - how-to/audit-leakage.md
  - How to tune your own model:
      - how-to/tune-a-function.md
      - how-to/use-an-optuna-objective.md
      - how-to/tune-scikit-learn.md
      - how-to/tune-a-program.md
      - how-to/calibrate-a-model.md
      - how-to/run-long-trials.md
      - how-to/prune-trials.md
      - how-to/tune-a-noisy-function.md
      - how-to/edit-and-rerun.md
  - How to run any search:
      - how-to/stop-a-search.md
      - how-to/steer-a-search.md
      - how-to/warm-start.md
      - how-to/compare-searchers.md
      - how-to/add-a-searcher.md
      - how-to/use-mlflow.md
      - how-to/run-on-a-cluster.md
      - how-to/submit-a-job.md
      - how-to/run-on-windows.md
  - Concepts:
      - concepts/searches-and-trials.md
      - concepts/schedules.md
      - concepts/searchers.md
      - concepts/reproducibility.md
      - concepts/leakage.md
      - concepts/auto-and-intervals.md
      - concepts/reading-checks.md
      - concepts/the-report.md
      - concepts/glossary.md
  - Reference:
      - reference/commands.md
      - reference/experiment-keys.md
      - reference/search-spaces.md
      - reference/forecast-models.md
      - reference/metrics.md
      - reference/file-formats.md
      - reference/output-folder.md
      - reference/python.md
  - The project:
      - measurements.md
      - papers.md
      - upgrading.md
      - development.md
