package server

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

// endpoint is a resolved address to listen on, so that what is judged safe and
// what is bound cannot differ.
type endpoint struct {
	network, address string
	ip               net.IP // nil for all addresses, and for a Unix socket
}

func resolve(listen string) (endpoint, error) {
	if path, ok := strings.CutPrefix(listen, "unix://"); ok {
		return endpoint{network: "unix", address: path}, nil
	}
	addr, err := net.ResolveTCPAddr("tcp", listen)
	if err != nil {
		return endpoint{}, fmt.Errorf("gNMI address %q: %w; want host:port or unix:///path", listen, err)
	}
	return endpoint{"tcp", addr.String(), addr.IP}, nil
}

// exposed reports whether other hosts might connect.
func (e endpoint) exposed() bool { return e.network == "tcp" && !e.ip.IsLoopback() }

func (e endpoint) listen() (net.Listener, error) {
	if e.network == "unix" && isAbandonedSocket(e.address) {
		os.Remove(e.address) // if that fails, so does Listen
	}
	return net.Listen(e.network, e.address)
}

// isAbandonedSocket reports whether path is what a killed daemon left behind.
func isAbandonedSocket(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
