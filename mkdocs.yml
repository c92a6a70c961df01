site_name: qnjax
site_description: Waits, queues and lead times in networks of queues, and the capacity that keeps them short
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from a folder

# There is no `nav` to edit: docs/hooks/navigation.py places each page by its folder and its `order`.
hooks:
  - docs/hooks/navigation.py
  - docs/hooks/reference.py
exclude_docs: |
  /hooks/
watch: [qnjax]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: { icon: material/weather-night, name: Switch to dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: { icon: material/weather-sunny, name: Switch to light colours }
extra_css: [manual.css]

markdown_extensions:
  - admonition
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            extensions: [docs/hooks/doctests.py]
            filters: ["!^_", "!^tree_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
