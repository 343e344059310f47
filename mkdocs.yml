site_name: secure-vlc
site_description: A benchmark for secure, delay-guaranteed scheduling in visible-light networks
strict: true
exclude_docs: |
  mathml.py
  __pycache__/
extra:
  polyfills: [iframe-worker.js]
extra_css: [site.css]
validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  font: false  # no request leaves the site
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight, toc.integrate]

plugins:
  - search
  - offline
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
  - mathml:MathML
  - toc: {permalink: true}

nav:
  - Get started: index.md
  - Score my agent:
      - Your agent: scoring.md
      - Your library: libraries.md
      - Runs and results: benchmark.md
      - Report a result: reporting.md
  - The tasks:
      - The suite: suite.md
      - Built-in agents: agents.md
      - Learned agents: training.md
      - Forming cells: cells.md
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
