package interop

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"testing"
	"text/template"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// vtpe is the path of the program under test.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }

// A stock router is one that others wrote.
type stock struct {
	name         string
	rtConstraint bool   // it has RFC 4684
	password     string // for TCP MD5, as a CE
	reflector    func(t *testing.T, on *lab.Node, clients ...netip.Addr) vpnTable
	ce           func(t *testing.T, c ce)
}

var stocks = []stock{
	{name: "FRR", reflector: frrReflector, ce: frrCE, password: "open-sesame"},
	{name: "BIRD", reflector: birdReflector, ce: birdCE},
	{name: "GoBGP", reflector: gobgpReflector, ce: gobgpCE, rtConstraint: true},
}

func forEachStock(t *testing.T, test func(*testing.T, stock)) {
	t.Parallel()
	for _, s := range stocks {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

// A vpnKey is the NLRI of a VPN route.
type vpnKey struct{ RD, Prefix string }

// A vpnRoute is the rest of it.
type vpnRoute struct {
	Label           uint64
	NextHop, Target string
}

// A vpnTable returns the routes that a stock router has from one neighbor.
type vpnTable func(t *testing.T, from netip.Addr) (map[vpnKey]vpnRoute, error)

func (table vpnTable) await(t *testing.T, from netip.Addr, want map[vpnKey]vpnRoute) {
	t.Helper()
	rig.Eventually(t, func() error {
		got, err := table(t, from)
		all := maps.Clone(want)
		maps.Copy(all, got)
		for key := range all {
			if got[key] != want[key] {
				err = errors.Join(err, fmt.Errorf("%v from %s is %v, want %v", key, from, got[key], want[key]))
			}
		}
		return err
	})
}

// unmapped writes an IPv4-mapped address as IPv4.
func unmapped(address string) string {
	if a, err := netip.ParseAddr(address); err == nil {
		return a.Unmap().String()
	}
	return address
}

func expand(t *testing.T, text string, data any) string {
	t.Helper()
	var out strings.Builder
	rig.Must(t, template.Must(template.New("").Parse(text)).Execute(&out, data))
	return out.String()
}
