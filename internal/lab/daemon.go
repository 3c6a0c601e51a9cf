package lab

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// A Daemon is `vtpe run` on a node, with a gNMI client connected to it.
type Daemon struct {
	*Process
	*Client
}

// StateDir is the state directory of every daemon that the node runs.
func (n *Node) StateDir() string { return filepath.Join(n.lab.Dir, n.Name) }

// LogFile collects the output of every daemon that the node runs.
func (n *Node) LogFile() string { return n.StateDir() + ".log" }

// Log returns the contents of LogFile.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.LogFile()) // absent until a daemon starts
	return string(text)
}

// Start runs a daemon with the extra flags, and waits until it answers.
func (n *Node) Start(ctx context.Context, flags ...string) (*Daemon, error) {
	log, err := os.OpenFile(n.LogFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	args := append([]string{"run", "--state-dir", n.StateDir()}, flags...)
	cmd := exec.Command(cmp.Or(n.Binary, n.lab.binary), args...)
	cmd.Stdout, cmd.Stderr = log, log
	process, err := n.Spawn(cmd)
	if err != nil {
		return nil, err
	}
	client, err := n.newClient()
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ready := make(chan error, 1)
	go func() { ready <- client.awaitTarget(ctx) }()
	select {
	case err = <-ready:
	case <-process.Done():
		err = fmt.Errorf("it ended: %s", cmd.ProcessState)
	}
	if err != nil {
		process.Kill()
		client.close()
		return nil, fmt.Errorf("start vtpe on %s: %w\n%s", n.Name, err, n.Log())
	}
	return &Daemon{process, client}, nil
}

// Stop asks the daemon to end, and returns nil if it does so with status 0.
func (d *Daemon) Stop(ctx context.Context) error {
	d.close()
	_ = d.Signal(syscall.SIGTERM) // if it has ended already, Wait says how
	defer context.AfterFunc(ctx, d.Kill)()
	return d.Wait()
}

// Cleanup runs `vtpe cleanup` on the node.
func (n *Node) Cleanup() error {
	_, err := n.Run(n.lab.binary, "cleanup", "--state-dir", n.StateDir())
	return err
}
