# The configuration of vtpe. As it stands, it names no interface and opens no BGP port.
#
# Write yours here, starting from /usr/share/doc/vtpe/examples/pe.yaml, and apply it:
#
#     vtpe check /etc/vtpe/vtpe.yaml >/dev/null && systemctl restart vtpe
#
# Or leave this file alone, and configure over gNMI. Any change to the file, even
# to a comment, discards at the next start whatever was set over gNMI.

network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
