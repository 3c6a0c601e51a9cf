package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"vtpe/fib"
	"vtpe/internal/lab"
)

const (
	// timeLimit only ends a demo that is stuck. One takes about 20 s, but on a starved
	// machine the start alone can take a minute.
	timeLimit = 3 * time.Minute

	cleanTime    = 3 * time.Second
	lossyTime    = 6 * time.Second
	cutTime      = 4 * time.Second
	restoredTime = 2 * time.Second
)

// Run plays the demo of loss on out. With keep, the network then stays up until ctx ends.
func Run(ctx context.Context, out io.Writer, keep bool) error {
	return runDemo(ctx, out, picture, func(limited context.Context, l *lab.Lab, s *screen) error {
		session, cancel := context.WithCancel(ctx)
		defer cancel()
		n, err := play(limited, session, l, s)
		switch {
		case err != nil:
			return err
		case keep:
			return n.keep(session, s)
		}
		s.say("\nTo keep this network and its status page, and explore them, run: vtpe demo --keep")
		return nil
	})
}

// runDemo shows a picture, and then gives a script its time limit and an empty
// lab, whose daemons are this executable.
func runDemo(
	ctx context.Context, out io.Writer, picture string, script func(context.Context, *lab.Lab, *screen) error,
) error {
	if err := checkMachine(); err != nil {
		return err
	}
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	l, err := lab.New(binary)
	if err != nil {
		return err
	}
	defer l.Close()
	limited, cancel := context.WithTimeoutCause(ctx, timeLimit, fmt.Errorf("not done after %v", timeLimit))
	defer cancel()
	s := newScreen(out)
	s.say(picture)
	err = script(limited, l, s)
	if err != nil && ctx.Err() != nil {
		return errors.New("the demo was interrupted; nothing is left behind")
	}
	return err
}

func checkMachine() error {
	if os.Geteuid() != 0 {
		return errors.New("the demo needs root, to make network namespaces and load eBPF programs: run it with sudo")
	}
	missing := fib.Supported()
	if _, err := os.Stat(lab.TunDevice); err != nil {
		missing = errors.Join(missing, fmt.Errorf("the demo needs the kernel's tap devices (CONFIG_TUN): %w", err))
	}
	return missing
}

// play runs the script. The network's subscriptions and its status page last as
// long as session.
func play(ctx, session context.Context, l *lab.Lab, s *screen) (*network, error) {
	s.step("Starting four daemons, each in its own network namespace")
	n, err := build(ctx, l)
	if err != nil {
		return nil, err
	}
	if n.page, err = n.pes[0].proxyPage(session); err != nil {
		n.page = fmt.Sprintf("(not offered: %v)", err) // the demo can do without
	}
	s.say("\n   Watch pe1's status page in a browser: " + s.paint(bold, n.page))
	s.step("Configuring them over gNMI, and subscribing to their tunnels")
	if err := n.configure(ctx); err != nil {
		return nil, err
	}
	if err := n.subscribe(session); err != nil {
		return nil, err
	}
	s.step("Waiting for BGP to pair the VRFs and exchange labels")
	if err := n.converge(ctx); err != nil {
		return nil, err
	}

	s.step("Every site sends IPv4 and IPv6 to its customer's other sites")
	if err := n.show(ctx, s, cleanTime); err != nil {
		return nil, err
	}
	s.step(fmt.Sprintf("The link from the core to %s now drops %d%% of customers' packets",
		n.impaired.Name, lossPercent))
	n.impaired.In.Drop(lossy)
	if err := n.show(ctx, s, lossyTime); err != nil {
		return nil, err
	}
	s.step(fmt.Sprintf("Now %s is cut off. No query is answered, so what is sent piles up as unsettled",
		n.impaired.Name))
	n.setCut(true)
	if err := n.show(ctx, s, cutTime); err != nil {
		return nil, err
	}
	n.setCut(false)
	if err := n.send(ctx, restoredTime); err != nil {
		return nil, err
	}

	s.step("The link is back, and traffic has stopped. Do the PEs know what the link did?")
	if err := n.settle(ctx); err != nil {
		return nil, err
	}
	results, err := n.results()
	if err != nil {
		return nil, err
	}
	return n, verdict(s, results)
}

// show sends traffic for a while, under a live table.
func (n *network) show(ctx context.Context, s *screen, d time.Duration) error {
	const redraw = 250 * time.Millisecond
	var rows []row
	for end := time.Now().Add(d); time.Now().Before(end); {
		err := n.send(ctx, redraw)
		if err == nil {
			rows, err = n.liveTable()
		}
		if err != nil {
			return err
		}
		s.draft(rows)
	}
	s.table(rows)
	return nil
}
