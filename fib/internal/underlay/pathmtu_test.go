package underlay

import (
	"testing"

	"vtpe/internal/lab/labtest"
)

func FuzzParseTooBig(f *testing.F) {
	const (
		gre  = "03040000 00000500 45000018 00004000 402f0000 c0000201 c0000202 00008847"
		udp6 = "02000000 00000500 60000000 00081140" +
			"20010db8 ffff0000 00000000 00000001 20010db8 ffff0000 00000000 00000002 c00119eb"
	)
	f.Add(labtest.Unhex(gre))
	f.Add(labtest.Unhex(udp6))
	f.Fuzz(func(t *testing.T, m []byte) {
		ipv6 := len(m) == ipv6Report
		if from, to, mtu := parseTooBig(m); mtu < 0 || mtu > 0 && (from.Is6() != ipv6 || to.Is6() != ipv6) {
			t.Errorf("%x gave %v, %v and %d", m, from, to, mtu)
		}
	})
}
