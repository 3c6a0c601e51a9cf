package demo

import (
	"context"
	"fmt"
	"os"
	"time"

	"vtpe/internal/lab"
)

// keep prints things to try, and keeps traffic and loss going until ctx ends.
func (n *network) keep(ctx context.Context, s *screen) error {
	s.step("The network stays up, with its traffic and its bad link. In another shell:")
	pe := n.pes[0]
	enter := func(h *lab.Host) string { return "nsenter --net=" + h.Path() }
	gnmic := enter(pe.Host) + " gnmic -a localhost --skip-verify"
	vrf := lab.InstancePath("red")
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	vtpe, far := enter(pe.Host)+" "+binary, n.pes[2].sites["red"].Addr(lab.IPv4)
	for _, try := range []struct{ what, command string }{
		{"watch pe1's tunnels", vtpe + " show tunnels --watch"},
		{"how red's packets get from pe1 to pe3", fmt.Sprintf("%s explain red %s", vtpe, far)},
		{"pe1's BGP session with the reflector",
			fmt.Sprintf("%s get \\\n  --path '%s/state'", gnmic, lab.NeighborPath(n.reflector.Address))},
		{"measure red ten times a second",
			fmt.Sprintf("%s set \\\n  --update-path '%s/vt/pm/config/interval-ms' --update-value 100", gnmic, vrf)},
		{"stream the loss on red's tunnels",
			fmt.Sprintf("%s subscribe --format flat \\\n  "+
				"--stream-mode sample -i 1s --path '%s/vt/tunnels/tunnel/loss'", gnmic, vrf)},
		{"be the customer",
			fmt.Sprintf("%s ping -c 3 %s", enter(pe.sites["red"].Host), far)},
	} {
		s.say("\n" + s.paint(dim, "# "+try.what) + "\n" + try.command)
	}
	s.say("\nRun them as root. The daemons, and their logs:\n")
	for _, r := range n.routers() {
		s.say(fmt.Sprintf("   %-9s  %s  %s", r.Name, enter(r.Host), r.LogFile()))
	}
	s.say("\npe1's status page: " + s.paint(bold, n.page))
	s.say("\n" + s.paint(bold, "Ctrl-C ends the demo and removes everything."))

	n.impaired.In.Drop(lossy)
	for ctx.Err() == nil {
		// A send fails while the user has a site's link down, which is theirs to do.
		_ = n.send(ctx, time.Second)
	}
	return nil
}
