package fib

import "fmt"

var dropNames = [datapathDropDROP_REASONS]string{
	datapathDropDROP_MALFORMED:            "malformed",
	datapathDropDROP_NOT_IP:               "not-ip",
	datapathDropDROP_NOT_PERMITTED:        "not-permitted",
	datapathDropDROP_NO_ROUTE:             "no-route",
	datapathDropDROP_NO_TUNNEL:            "no-tunnel",
	datapathDropDROP_NO_UNDERLAY_ROUTE:    "no-underlay-route",
	datapathDropDROP_TOO_BIG:              "too-big",
	datapathDropDROP_TTL_EXPIRED:          "ttl-expired",
	datapathDropDROP_UNKNOWN_LABEL:        "unknown-label",
	datapathDropDROP_WRONG_VRF:            "wrong-vrf",
	datapathDropDROP_WRONG_SENDER:         "wrong-sender",
	datapathDropDROP_ENCAPSULATION_FAILED: "encapsulation-failed",
	datapathDropDROP_MEASUREMENT_OVERRUN:  "measurement-overrun",
	datapathDropDROP_UNKNOWN_VLAN:         "unknown-vlan",
}

// Drops returns how many packets the datapath has dropped, by reason.
func (f *FIB) Drops() (map[string]uint64, error) {
	drops := make(map[string]uint64, len(dropNames))
	for reason, name := range dropNames {
		var perCPU []uint64
		if err := f.datapath.Drops.Lookup(uint32(reason), &perCPU); err != nil {
			return nil, fmt.Errorf("read drop counter %s: %w", name, err)
		}
		for _, n := range perCPU {
			drops[name] += n
		}
	}
	return drops, nil
}
