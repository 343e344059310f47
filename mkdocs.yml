site_name: secure-vlc
site_description: A benchmark for secure, delay-guaranteed scheduling in visible-light networks
strict: true
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no request leaves the site
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight, toc.integrate]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, experiments]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}

nav:
  - Get started: index.md
  - Score my agent:
      - Your agent: scoring.md
      - Your library: libraries.md
      - Runs and results: benchmark.md
  - The tasks:
      - The suite: suite.md
      - Built-in agents: agents.md
      - Learned agents: training.md
  - The model:
      - The paper's model: model.md
      - Light and listeners: beyond.md
      - Movement and queues: dynamics.md
      - The paper's experiments: paper.md
  - Reference:
      - Environments: environment.md
      - Scenarios: scenarios.md
      - Python API: api.md
      - Speed: speed.md
      - Architecture: architecture.md
