package tests

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

const (
	ceAS  = 64512
	ceLAN = lab.Subnet(50)

	ceFamilyConfig = `
protocol static { %[1]s; route %[2]s blackhole; }
protocol kernel { %[1]s { export where source = RTS_BGP; }; }
protocol bgp {
	local %[3]s as %[4]d;
	neighbor %[5]s as %[6]d;
	graceful restart on; hold time 15; connect delay time 1; connect retry time 1; error wait time 1, 1;
	%[1]s { import where net != %[7]s; export where source = RTS_STATIC; };
}
`
)

// A ce is BIRD on a VRF's site, with a session and a LAN in each family.
type ce struct {
	*vrf
	hosts  []netip.Addr // on the LANs
	config string
	bird   *lab.Process // nil unless it is running
}

func (v *vrf) addCE() *ce {
	v.net.Helper()
	labtest.NeedTool(v.net, "bird")
	c := &ce{vrf: v, config: fmt.Sprintf("log stderr all;\nrouter id %s;\nprotocol device {}\n", v.site.Addr(lab.IPv4))}
	for _, f := range lab.Families {
		host, own := ceLAN.Host(f).Addr(), v.site.Addr(f)
		v.net.must(v.site.Up("lo", hostPrefix(host)))
		c.hosts = append(c.hosts, host)
		gateway, subnet := v.site.Subnet.Gateway(f).Addr(), v.site.Subnet.Prefix(f) // which must stay a connected route
		c.config += fmt.Sprintf(ceFamilyConfig,
			fmt.Sprintf("ipv%d", f), ceLAN.Prefix(f), own, ceAS, gateway, lab.AS, subnet)
		v.Customers = append(v.Customers, rig.Neighbor(own, ceAS, fmt.Sprintf("IPV%d_UNICAST", f)))
	}
	return c
}

func (c *ce) start() {
	c.net.Helper()
	file := rig.WriteFile(c.net, "bird.conf", c.config)
	cmd := exec.Command("bird", "-f", "-c", file, "-s", "socket") // the socket's full name may be too long
	cmd.Dir = filepath.Dir(file)
	c.bird = rig.Spawn(c.net, c.site.Host, cmd)
}

func (c *ce) kill() {
	c.bird.Kill()
	c.bird = nil
}

// heard lists the routes that BIRD has from the PE.
func (c *ce) heard() (routes string) {
	c.net.Helper()
	for _, family := range []string{"-4", "-6"} {
		out, err := c.site.Run("ip", family, "route", "show", "protocol", "bird")
		c.net.must(err)
		routes += out
	}
	return routes
}
