# QDM gives each coarse cell its values, and the transport orders them.

defaults:
  - /model/in_chain/qdm@_here_
  - /shared/patterns@_global_.model
