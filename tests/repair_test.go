package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

// The tests of package fib have each kind of damage. This one has the kernel drop the netlink events about it.
func TestDamageIsRepairedThoughItsEventsOverflow(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	n.start()
	connect(a, b)

	const flood = 20000 // several times what the daemon's socket holds
	var script strings.Builder
	for i := range flood {
		fmt.Fprintf(&script, "route add blackhole 10.0.%d.%d table 99\n", i/256, i%256)
	}
	table := a.pe.number(a.path()+"/state", "table-id")
	fmt.Fprintf(&script, "route delete %s table %d\nrule delete table %[2]d\n", b.site.Subnet.Prefix(lab.IPv4), table)
	batch := filepath.Join(n.lab.Dir, "batch")
	n.must(os.WriteFile(batch, []byte(script.String()), 0o600))
	rules := a.pe.run("ip", "rule")

	n.must(a.pe.daemon.Pause())
	a.pe.run("ip", "-batch", batch)
	a.pe.run("tc", "filter", "delete", "dev", lab.CoreInterface, "ingress")
	n.must(a.pe.daemon.Resume())

	a.pe.awaitLog("events from the kernel were lost")
	connect(a, b)
	a.transfer(b, 1<<20)
	n.eventually(func() error { return differ("the rules", rules, a.pe.run("ip", "rule")) })
}
