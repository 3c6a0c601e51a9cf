package router

import (
	"fmt"
	"net/netip"
	"strconv"

	"vtpe/bgp/bmp"
	"vtpe/server"
)

const (
	stationPath   = "/bmp/stations/station"
	collectorPath = "/bmp/collector"
	monitoredPath = collectorPath + "/routers/router"
	labelPath     = monitoredPath + "/labels/label"
	steeringPath  = "/steering/policies/policy"
)

func (m *monitoring) sources() []server.Source {
	return []server.Source{
		{Path: stationPath, Read: m.readStations, Polled: true},
		{Path: collectorPath, Read: m.readCollector, Polled: true},
		{Path: monitoredPath, Read: m.readRouters, Polled: true},
		{Path: labelPath, Read: m.readLabels},
		{Path: steeringPath, Read: m.readPolicies},
	}
}

func stationKeys(a netip.AddrPort) []string { return []string{a.Addr().String(), fmt.Sprint(a.Port())} }

func (m *monitoring) readStations(_ []string, emit emitter) {
	for _, s := range m.exporter.Stations() {
		var l leaves
		l.add("state/up", s.Up)
		l.add("state/established-transitions", s.Connections)
		l.add("state/out-octets", s.Octets)
		l.add("state/last-error", s.LastError)
		emit(stationKeys(s.Address), l)
	}
}

func (m *monitoring) readCollector(_ []string, emit emitter) {
	emit(nil, leaves{{Path: "state/refused-connections", Value: m.collector.Refused()}})
}

// messageLeaves are by the message types of RFC 7854. Termination has none, since its router is gone.
var messageLeaves = map[int]string{0: "route-monitoring", 1: "statistics", 2: "peer-down", 3: "peer-up", 4: "initiation", 6: "route-mirroring"}

func (m *monitoring) readRouters(_ []string, emit emitter) {
	for _, r := range m.collector.Routers() {
		var l leaves
		l.add("state/address", r.Address.String())
		l.add("state/sys-name", r.Name)
		l.add("state/sys-description", r.Description)
		l.add("state/established-time", uint64(r.Since.UnixNano()))
		l.add("state/label-count", uint64(r.Labels))
		l.add("state/last-error", r.LastError)
		for kind, n := range r.Messages.ByType {
			if leaf, ok := messageLeaves[kind]; ok {
				l.add("state/messages/"+leaf, n)
			}
		}
		l.add("state/messages/label", r.Messages.Label)
		l.add("state/messages/unknown", r.Messages.Unknown)
		l.add("state/messages/malformed", r.Messages.Malformed)
		emit([]string{r.Address.String()}, l)
	}
}

var labelModes = [...]string{bmp.PerInstance: "INSTANCE_LABEL", bmp.PerNextHop: "PER_NEXTHOP", bmp.PerRoute: "PER_PREFIX"}

func (m *monitoring) readLabels(asked []string, emit emitter) {
	for _, r := range m.collector.Routers() {
		address := r.Address.String()
		if !matches(asked[0], address) {
			continue
		}
		var labels []uint32
		if one, err := strconv.ParseUint(asked[1], 10, 32); err == nil {
			labels = []uint32{uint32(one)}
		} else {
			labels = m.collector.Labels(r.Address)
		}
		for _, label := range labels {
			mapping, ok := m.collector.Mapping(r.Address, label)
			if !ok {
				continue
			}
			var l leaves
			l.add("state/value", uint64(label))
			l.add("state/rd", mapping.RD.String())
			l.add("state/mode", labelModes[mapping.Mode()])
			if mapping.NextHop.IsValid() {
				l.add("state/next-hop", mapping.NextHop.String())
			}
			if mapping.Prefix.IsValid() {
				l.add("state/prefix", mapping.Prefix.String())
			}
			emit([]string{address, fmt.Sprint(label)}, l)
		}
	}
}

func (m *monitoring) readPolicies(asked []string, emit emitter) {
	for _, s := range m.controller.States(asked[0]) {
		var l leaves
		l.add("state/active", s.Active)
		l.add("state/reason", s.Reason)
		if s.Label != 0 {
			l.add("state/label", uint64(s.Label))
		}
		emit([]string{s.Name}, l)
	}
}
