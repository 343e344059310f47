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
            docstring_options: {returns_multiple_items: false}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - mathml:MathML
  - toc: {permalink: true}

nav:
  - Start:
      - The problem: index.md
      - Tutorial: tutorial.md
      - Score your agent: scoring.md
  - Write a paper:
      - Report a result: reporting.md
      - Compare your scheme with the paper: compare.md
      - Look inside an episode: episodes.md
  - How to:
      - Use your library: libraries.md
      - Train a recipe: training.md
      - Extend it: extend.md
      - Run the benchmark: benchmark.md
  - Results:
      - Scores and speed: results.md
      - The paper's experiments: paper.md
  - The model:
      - The paper's model: model.md
      - Beyond the paper's model: beyond.md
      - Committed rates and outage: outage.md
  - Reference:
      - Environments: environment.md
      - Scenarios: scenarios.md
      - Built-in agents: agents.md
      - Python API: api.md
      - Architecture: architecture.md
