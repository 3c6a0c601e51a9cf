package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"golang.org/x/net/netutil"

	"vtpe/internal/logging"
	"vtpe/server/internal/metrics"
)

// httpListener is the socket of Options.HTTP.
type httpListener struct {
	net.Listener
	at  endpoint
	tls bool
}

// listenHTTP speaks TLS if it is given a configuration.
func listenHTTP(at endpoint, config *tls.Config) (*httpListener, error) {
	l, err := at.listen()
	if err != nil {
		return nil, err
	}
	l = netutil.LimitListener(l, maxHTTPConnections)
	if config != nil {
		l = tls.NewListener(l, certificateOptional(config))
	}
	return &httpListener{l, at, config != nil}, nil
}

// certificateOptional lets a health probe finish its handshake without a client
// certificate. One that is given is still verified, and the guard demands it
// for all else.
func certificateOptional(strict *tls.Config) *tls.Config {
	return &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		config, err := strict.GetConfigForClient(hello)
		if err == nil && config.ClientCAs != nil {
			config = config.Clone()
			config.ClientAuth = tls.VerifyClientCertIfGiven
		}
		return config, err
	}}
}

func (l *httpListener) url() string {
	switch {
	case l.at.network == "unix":
		return "unix://" + l.at.address
	case l.tls:
		return fmt.Sprintf("https://%s/", l.Addr())
	}
	return fmt.Sprintf("http://%s/", l.Addr())
}

// routes says what the HTTP listener serves. What is on public needs no
// credentials, and must reveal nothing.
func (s *Server) routes() (public, private *http.ServeMux) {
	public, private = http.NewServeMux(), http.NewServeMux()
	public.HandleFunc("/healthz", serveHealthz)
	public.Handle("/readyz", &readiness{read: s.view})
	private.Handle("/metrics", metrics.Handler(s.view, s.version, s.log))
	s.page.Mount(private)
	return public, private
}

// serveHTTP answers until ctx ends, and returns after its last handler.
func (s *Server) serveHTTP(ctx context.Context) error {
	var connections sync.WaitGroup
	defer connections.Wait()
	h := &http.Server{
		Handler:        s.guard(s.routes()),
		ReadTimeout:    httpReadTimeout,
		WriteTimeout:   httpWriteTimeout,
		IdleTimeout:    httpIdleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(logging.Writer(s.log, slog.LevelWarn, "HTTP connection failed"), "", 0),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed:
				connections.Done()
			}
		},
		DisableGeneralOptionsHandler: true,
	}
	defer h.Close()
	defer context.AfterFunc(ctx, func() { h.Close() })()

	s.log.Info("serving HTTP", "url", s.http.url())
	if err := h.Serve(s.http); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("HTTP: %w", err)
	}
	return nil
}
