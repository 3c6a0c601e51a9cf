package tests

import (
	"net/netip"

	"vtpe/internal/lab"
)

// steeringExit is a route that the far VRF must have to a next hop.
var steeringExit = lab.Subnet(101).Prefix(lab.IPv4)

// collectLabels has a PE collect labels of every mode, its own and a far one's, and steer by one.
func collectLabels(near, far *vrf) {
	station := lab.StationPath(netip.AddrPortFrom(near.pe.Address, lab.CollectorPort))
	report := func(v *vrf, mode string) {
		v.pe.set(
			lab.Update(v.path()+"/encapsulation/config/label-allocation-mode", mode),
			lab.Update(station+"/config", lab.Object{"label-messages": true, "local-address": v.pe.Address}),
		)
	}
	near.pe.set(
		lab.Update("/bmp/collector/config/allowed-prefixes", []string{"192.0.2.0/24"}),
		lab.Update(lab.SteeringPath("a")+"/config", lab.Object{
			"prefix": "203.0.113.0/24", "route-targets": []string{"65000:999"}, "install-at": "EGRESS",
			"egress-pe": far.pe.Address, "rd": far.RD, "via-prefix": steeringExit,
		}),
	)
	report(near, "PER_NEXTHOP")
	report(far, "PER_PREFIX")
	near.pe.await(lab.SteeringPath("a")+"/state", want{"active": true})
	router := "/bmp/collector/routers/router[address=" + near.pe.Address.String() + "]/state"
	near.pe.await(router, want{"label-count": uint64(3)})
}
