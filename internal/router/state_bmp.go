package router

import (
	"fmt"
	"net/netip"
	"strconv"

	"vtpe/bgp/bmp"
	"vtpe/internal/model"
	"vtpe/server"
)

func (m *monitoring) sources() []server.Source {
	return []server.Source{
		{Path: model.Station, Read: m.readStations, Polled: true},
		{Path: collectorPath, Read: m.readCollector, Polled: true},
		{Path: model.BMPRouter, Read: m.readRouters, Polled: true},
		{Path: model.BMPLabel, Read: m.readLabels},
		{Path: model.SteeringPolicy, Read: m.readPolicies},
	}
}

func stationKeys(a netip.AddrPort) []string { return []string{a.Addr().String(), fmt.Sprint(a.Port())} }

func (m *monitoring) readStations(_ []string, emit emitter) {
	for _, s := range m.exporter.Stations() {
		var l leaves
		l.add(model.StationUp, s.Up)
		l.add(model.StationEstablishedTransitions, s.Connections)
		l.add(model.StationOutOctets, s.Octets)
		l.add(model.StationLastError, s.LastError)
		emit(stationKeys(s.Address), l)
	}
}

func (m *monitoring) readCollector(_ []string, emit emitter) {
	emit(nil, leaves{{Path: model.BMPCollectorRefusedConnections, Value: m.collector.Refused()}})
}

// bmpMessageLeaves are by the message types of RFC 7854. Termination has none, since its router is gone.
var bmpMessageLeaves = map[int]string{
	0: model.BMPRouterMessagesRouteMonitoring,
	1: model.BMPRouterMessagesStatistics,
	2: model.BMPRouterMessagesPeerDown,
	3: model.BMPRouterMessagesPeerUp,
	4: model.BMPRouterMessagesInitiation,
	6: model.BMPRouterMessagesRouteMirroring,
}

func (m *monitoring) readRouters(_ []string, emit emitter) {
	for _, r := range m.collector.Routers() {
		var l leaves
		l.add(model.BMPRouterAddress, r.Address.String())
		l.add(model.BMPRouterSysName, r.Name)
		l.add(model.BMPRouterSysDescription, r.Description)
		l.add(model.BMPRouterEstablishedTime, uint64(r.Since.UnixNano()))
		l.add(model.BMPRouterLabelCount, uint64(r.Labels))
		l.add(model.BMPRouterLastError, r.LastError)
		for kind, n := range r.Messages.ByType {
			if leaf, ok := bmpMessageLeaves[kind]; ok {
				l.add(leaf, n)
			}
		}
		l.add(model.BMPRouterMessagesLabel, r.Messages.Label)
		l.add(model.BMPRouterMessagesUnknown, r.Messages.Unknown)
		l.add(model.BMPRouterMessagesMalformed, r.Messages.Malformed)
		emit([]string{r.Address.String()}, l)
	}
}

var labelModes = [...]string{
	bmp.PerInstance: "INSTANCE_LABEL",
	bmp.PerNextHop:  "PER_NEXTHOP",
	bmp.PerRoute:    "PER_PREFIX",
}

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
			l.add(model.BMPLabelValue, uint64(label))
			l.add(model.BMPLabelRD, mapping.RD.String())
			l.add(model.BMPLabelMode, labelModes[mapping.Mode()])
			if mapping.NextHop.IsValid() {
				l.add(model.BMPLabelNextHop, mapping.NextHop.String())
			}
			if mapping.Prefix.IsValid() {
				l.add(model.BMPLabelPrefix, mapping.Prefix.String())
			}
			emit([]string{address, fmt.Sprint(label)}, l)
		}
	}
}

func (m *monitoring) readPolicies(asked []string, emit emitter) {
	for _, s := range m.controller.States(asked[0]) {
		var l leaves
		l.add(model.SteeringPolicyActive, s.Active)
		l.add(model.SteeringPolicyReason, s.Reason)
		if s.Label != 0 {
			l.add(model.SteeringPolicyLabel, uint64(s.Label))
		}
		emit([]string{s.Name}, l)
	}
}
