package bench

import (
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func BenchmarkShow(b *testing.B) {
	b.Run("routes", func(b *testing.B) { atBothSizes(b, million, showRoutes) })
	b.Run("tunnels", func(b *testing.B) { atBothSizes(b, 1000, showTunnels) })
}

// timeCommand times a command, and checks how many lines it prints.
func timeCommand(b *testing.B, n *lab.Node, d *lab.Daemon, size, command string, lines int) {
	var out strings.Builder
	cmd := rig.Shell{Binary: *daemon}.Command(strings.Fields(command)...)
	cmd.Stdout, cmd.Stderr = &out, &out
	began, before := time.Now(), cpuTime(b, d.Process)
	p, err := n.Spawn(cmd)
	rig.Must(b, err)
	if err := p.Wait(); err != nil || strings.Count(out.String(), "\n") != lines {
		b.Fatalf("vtpe %s: %v; want %d lines, got %d:\n%.1000s",
			command, err, lines, strings.Count(out.String(), "\n"), &out)
	}
	daemons, own := cpuTime(b, d.Process)-before, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	results.add(row{work: "`" + command + "`", size: size, unit: "s", ours: time.Since(began).Seconds()})
	results.add(row{
		work: "… CPU time", size: size, unit: "s", ours: own.Seconds(), beside: "the daemon", theirs: daemons.Seconds(),
	})
}

func showRoutes(b *testing.B, routes int) {
	e, size := newEdge(b, newLab(b)), thousands(routes)+" routes"
	rig.Must(b, e.feeder.send(fullTable(routes, lab.Address(2)).announcements(routesPerSet)))
	e.awaitRoutes(b, routes)
	const titles, connected = 1, 2
	timeCommand(b, e.node, e.daemon, size, "show vrfs", titles+1)
	timeCommand(b, e.node, e.daemon, size, "show routes --prefix 16.0.7.0/24", titles+1)
	timeCommand(b, e.node, e.daemon, size, "explain red 16.0.7.1", 9)
	timeCommand(b, e.node, e.daemon, size, "explain red 10.0.0.1", 1)
	timeCommand(b, e.node, e.daemon, size, "show routes", titles+connected+routes)
	e.daemon.Kill()
	flush(b, e.node)
}

func showTunnels(b *testing.B, vrfs int) {
	m := newMesh(b, vrfs, 10)
	n, d := m.nodes[0], m.start(b, 0)
	m.start(b, 1)
	m.awaitMeasured(b, func() int {
		out, err := rig.Shell{Host: n.Host, Binary: *daemon}.Try("show", "tunnels", "--json")
		rig.Must(b, err)
		return strings.Count(out, `"jitter-ns"`)
	})
	size := thousands(m.tunnels()) + " VTs"
	timeCommand(b, n, d, size, "show tunnels --vrf v7", 1+m.perVPN)
	timeCommand(b, n, d, size, "show tunnels", 1+m.tunnels())
}
