# A collector that serves every tunnel's counters, loss and delay to Prometheus:
#
#   gnmic --config examples/gnmic.yaml subscribe
#   curl -s localhost:9804/metrics
#
# Each metric has the labels vrf, remote_pe, remote_rd and source (this PE).

skip-verify: true # beyond a trial, give tls-ca, username and password instead

targets:
  localhost:57400: {}

subscriptions:
  tunnels:
    paths:
      - /network-instances/network-instance/vt/tunnels/tunnel
    stream-mode: sample
    sample-interval: 10s

outputs:
  prometheus:
    type: prometheus
    listen: 127.0.0.1:9804
    metric-prefix: vtpe
    event-processors: [drop-keys, short-names, vrf, remote-pe, remote-rd]

processors:
  drop-keys: # they are labels already
    event-delete:
      value-names: [/tunnel/remote-(pe|rd)$]
  short-names:
    event-strings:
      value-names: [.*]
      transforms:
        - replace: {apply-on: name, old: ^/network-instances/network-instance/vt/tunnels/, new: ""}
        - replace: {apply-on: name, old: /state/, new: /}
  vrf:
    event-strings:
      tag-names: [^network-instance_name$]
      transforms:
        - replace: {apply-on: name, old: .+, new: vrf}
  remote-pe:
    event-strings:
      tag-names: [^tunnel_remote-pe$]
      transforms:
        - replace: {apply-on: name, old: .+, new: remote_pe}
  remote-rd:
    event-strings:
      tag-names: [^tunnel_remote-rd$]
      transforms:
        - replace: {apply-on: name, old: .+, new: remote_rd}
