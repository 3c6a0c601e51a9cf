package demo

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
)

// pageAddress is where a PE serves its status page, inside its namespace. The
// demo offers the same address on the host, if it is free.
var pageAddress = netip.MustParseAddrPort("127.0.0.1:8057")

// proxyPage lets the host's browsers reach r's status page until ctx ends, and
// returns its URL. The bytes pass through this process, so no packet passes
// between the lab and the host.
func (r *router) proxyPage(ctx context.Context) (string, error) {
	l, err := net.Listen("tcp", pageAddress.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		l, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { l.Close() })
	go func() {
		for {
			browser, err := l.Accept()
			if err != nil {
				return
			}
			go r.relay(ctx, browser)
		}
	}()
	return "http://" + l.Addr().String() + "/", nil
}

// relay ends with either side. The page tells the user of any failure.
func (r *router) relay(ctx context.Context, browser net.Conn) {
	defer browser.Close()
	daemon, err := r.Dial(ctx, pageAddress)
	if err != nil {
		return
	}
	go func() {
		defer daemon.Close()
		_, _ = io.Copy(daemon, browser)
	}()
	_, _ = io.Copy(browser, daemon)
}
