package demo

import (
	"strings"
	"testing"

	"vtpe/internal/lab"
)

func TestVerdictFailsUnlessEveryCountAgrees(t *testing.T) {
	for name, test := range map[string]struct {
		arrived          uint64
		sender, receiver any
		ok               bool
	}{
		"all agree":            {93, uint64(7), uint64(7), true},
		"the sender differs":   {93, uint64(6), uint64(7), false},
		"the receiver differs": {93, uint64(7), uint64(8), false},
		"nothing is reported":  {93, nil, nil, false},
		"a packet vanished":    {92, uint64(7), uint64(7), false},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			err := verdict(newScreen(&out), []result{{
				vrf: "red", from: "pe1", to: "pe2", sent: 100, arrived: test.arrived, dropped: 7,
				sender:   lab.Leaves{"loss/state/forward-lost-pkts": test.sender},
				receiver: lab.Leaves{"loss/state/backward-lost-pkts": test.receiver},
			}})
			if (err == nil) != test.ok || strings.Contains(out.String(), "WRONG") == test.ok {
				t.Errorf("error %v after printing:\n%s", err, &out)
			}
		})
	}
}
