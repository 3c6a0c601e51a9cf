package router

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"runtime/debug"

	"vtpe/bgp/bmp"
	"vtpe/bgp/steering"
	"vtpe/internal/model"
	"vtpe/internal/router/intent"
)

// monitoring is both ends of BMP, and the controller that uses what is collected.
type monitoring struct {
	exporter   *bmp.Exporter
	collector  *bmp.Collector
	controller *steering.Controller
}

func newMonitoring(r *Router) *monitoring {
	name, _ := os.Hostname()
	description := "vtpe"
	if info, ok := debug.ReadBuildInfo(); ok {
		description += " " + info.Main.Version
	}
	m := new(monitoring)
	m.exporter = bmp.NewExporter(r.speaker, r.vpn, bmp.Options{
		Log: r.log, Name: cmp.Or(name, "vtpe"), Description: description,
		Changed: func(a netip.AddrPort) { r.changes.Mark(model.Station, stationKeys(a)...) },
	})
	m.collector = bmp.NewCollector(r.log, func(router netip.Addr, label uint32) {
		if label == 0 {
			r.changes.Mark(model.BMPRouter, router.String())
		} else {
			r.changes.Mark(model.BMPLabel, router.String(), fmt.Sprint(label))
		}
		m.controller.Review(router)
	})
	m.controller = steering.New(r.log, r.speaker, m.collector, func(name string) {
		r.changes.Mark(model.SteeringPolicy, name)
	})
	return m
}

// configure does what cannot fail. It comes after the speaker's and the VRFs'.
func (m *monitoring) configure(c *intent.Intent) {
	ids := map[string]netip.Addr{}
	for _, v := range c.BGP.VRFs {
		ids[v.Name] = v.RouterID
	}
	m.exporter.Configure(bmp.Config{
		Stations: c.Stations, AS: c.BGP.AS, RouterID: c.BGP.RouterID, VRFs: c.VPNs, RouterIDs: ids,
	})
	m.controller.Configure(c.Steering)
}

func (m *monitoring) close() {
	m.controller.Close()
	m.collector.Close()
	m.exporter.Close()
}
