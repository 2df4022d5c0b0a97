site_name: nearfar
site_description: The manual of nearfar, a robotic antenna measurement range
use_directory_urls: false  # so that the site also opens from a folder

theme:
  name: readthedocs  # comes with MkDocs, with its fonts and scripts: the site loads nothing from elsewhere
  highlightjs: false
  navigation_depth: 3
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - def_list
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
      toc_depth: 2

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - gallery.md
  - Tutorial:
      - tutorial/first-scan.md
      - tutorial/first-measurement.md
  - How to measure:
      - how-to/measure.md
      - how-to/scans.md
      - how-to/fly.md
      - how-to/spherical-scans.md
      - how-to/one-port.md
      - how-to/magnitudes.md
      - how-to/calibration.md
      - how-to/simulation.md
      - how-to/web.md
      - how-to/shell.md
  - How to analyse:
      - how-to/findings.md
      - how-to/gating.md
      - how-to/gain.md
      - how-to/diagnostics.md
      - how-to/comparing.md
      - how-to/figures.md
  - How to connect hardware:
      - how-to/robots.md
      - how-to/collisions.md
      - how-to/positioners.md
      - how-to/axes.md
      - how-to/vna.md
      - how-to/receivers.md
  - How to keep data:
      - how-to/storage.md
      - how-to/logging.md
      - how-to/facility.md
  - Theory:
      - theory/conventions.md
      - theory/methods.md
      - theory/planar.md
      - theory/probes.md
      - theory/spherical-waves.md
      - theory/sources.md
      - theory/self-calibration.md
      - theory/one-port.md
      - theory/magnitudes.md
      - theory/uncertainty.md
      - theory/sampling.md
      - theory/bibliography.md
  - Reference:
      - reference/commands.md
      - reference/configuration.md
      - reference/figures-of-merit.md
      - reference/formats.md
      - reference/validation.md
      - reference/benchmarks.md
      - reference/architecture.md
      - reference/python.md
