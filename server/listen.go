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
	service          string // for messages
	network, address string
	host             string // as it was given
	ip               net.IP // nil for all addresses, and for a Unix socket
}

func resolve(service, listen string) (endpoint, error) {
	if path, ok := strings.CutPrefix(listen, "unix://"); ok {
		return endpoint{service: service, network: "unix", address: path}, nil
	}
	addr, err := net.ResolveTCPAddr("tcp", listen)
	if err != nil {
		return endpoint{}, fmt.Errorf("%s address %q: %w; want host:port or unix:///path", service, listen, err)
	}
	host, _, _ := net.SplitHostPort(listen)
	return endpoint{service, "tcp", addr.String(), host, addr.IP}, nil
}

// exposed reports whether other hosts might connect.
func (e endpoint) exposed() bool { return e.network == "tcp" && !e.ip.IsLoopback() }

// firstExposed names a service that other hosts might reach, or returns "".
func firstExposed(endpoints ...endpoint) string {
	for _, e := range endpoints {
		if e.exposed() {
			return e.service
		}
	}
	return ""
}

func (e endpoint) listen() (net.Listener, error) {
	if e.network == "unix" && isStaleSocket(e.address) {
		os.Remove(e.address) // if that fails, so does Listen
	}
	l, err := net.Listen(e.network, e.address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", e.service, err)
	}
	return l, nil
}

// isStaleSocket reports whether path is what a killed daemon left behind.
func isStaleSocket(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
