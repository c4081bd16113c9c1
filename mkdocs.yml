# The pages and their order come from the README's tables; see docs/tools/site.py.
site_name: bstats
use_directory_urls: false
exclude_docs: tools/
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
  navigation_depth: 2
plugins: []  # search would need a server
hooks: [docs/tools/site.py]
extra_css: [site.css]
markdown_extensions: [toc, tables, fenced_code]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
