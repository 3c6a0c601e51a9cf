package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"vtpe/internal/statedir"
	"vtpe/server/internal/auth"
	"vtpe/server/internal/store"
	"vtpe/server/internal/web"
)

// Options configure a Server. Dir and Backend are required.
type Options struct {
	Log *slog.Logger // nil means slog's default; strangers can cause lines, so it should limit floods
	Dir *statedir.Dir

	// ConfigFile, if set, replaces the stored configuration when it is new or
	// has changed since it was last applied.
	ConfigFile string
	// Listen is host:port or unix:///path; empty means 127.0.0.1:57400. An
	// address beyond loopback needs a user with a password, or TLSClientCA.
	Listen string
	// HTTP is where to serve the status page, the metrics and the health probes;
	// empty means nowhere. It has Listen's forms, its rule and its users. It speaks
	// TLS beyond loopback or with TLSClientCA, and plain HTTP otherwise.
	HTTP string
	// Version is the program's, for the metrics.
	Version string

	Backend Backend
	Sources []Source
	Changes *Changes // nil if no Source announces its changes

	// TLSCert and TLSKey name the operator's PEM files, which are followed as
	// they change. Without them the server makes a certificate and keeps it in
	// Dir.
	TLSCert, TLSKey string
	// TLSClientCA, if set, names the PEM file of the authorities by one of which
	// every client's certificate must be signed.
	TLSClientCA string
	// Plaintext turns gNMI's TLS off. It is refused beyond loopback.
	Plaintext bool
}

// Server is a gNMI target.
type Server struct {
	log      *slog.Logger
	listener net.Listener
	grpc     *grpc.Server
	health   grpcHealth
	http     *httpListener // nil without Options.HTTP
	page     *web.Page     // likewise
	version  string

	auth    *auth.Authenticator
	store   *store.Store
	sources []*source
	changes *Changes

	gets, subscribers chan struct{} // semaphores
	tracked           atomic.Int64  // records in all subscriptions
}

// New checks the stored configuration or the file, listens, and applies the
// configuration, in that order. The caller must go on to [Server.Serve], which
// releases what New has taken.
func New(o Options) (_ *Server, err error) {
	s := &Server{
		log:     cmp.Or(o.Log, slog.Default()),
		changes: cmp.Or(o.Changes, NewChanges()), version: o.Version,
		gets: make(chan struct{}, maxGets), subscribers: make(chan struct{}, maxSubscribers),
	}
	if s.sources, err = bindSources(o.Sources, s.log); err != nil {
		return nil, err
	}
	at, err := resolve("gNMI", cmp.Or(o.Listen, "127.0.0.1:57400"))
	if err != nil {
		return nil, err
	}
	var httpAt endpoint
	if o.HTTP != "" {
		if httpAt, err = resolve("HTTP", o.HTTP); err != nil {
			return nil, err
		}
	}
	s.auth = auth.New(firstExposed(at, httpAt), o.TLSClientCA != "")
	var start func() error
	s.store, start, err = store.Open(store.Options{
		Log: s.log, Dir: o.Dir, File: o.ConfigFile,
		Authorize: s.authorize, Admit: s.auth.Admit,
		Check: withTreeError(o.Backend.Check), Apply: withTreeError(o.Backend.Apply),
	})
	if err != nil {
		return nil, err
	}
	config, err := s.tlsConfig(o, at, httpAt)
	if err != nil {
		return nil, err
	}
	creds := insecure.NewCredentials()
	if !o.Plaintext {
		creds = credentials.NewTLS(config)
	}
	if s.listener, err = at.listen(); err != nil {
		return nil, err
	}
	if o.HTTP != "" {
		if !httpAt.exposed() && o.TLSClientCA == "" {
			config = nil // no password crosses a network, and no certificate is asked for
		}
		if s.http, err = listenHTTP(httpAt, config); err != nil {
			return nil, errors.Join(err, s.listener.Close())
		}
	}
	if err := start(); err != nil {
		if s.http != nil {
			s.http.Close()
		}
		return nil, errors.Join(err, s.listener.Close())
	}
	if s.http != nil {
		s.page = web.New(s.view)
	}
	s.grpc = s.newGRPC(creds)
	return s, nil
}

// tlsConfig returns what both listeners share, or nil if neither speaks TLS.
func (s *Server) tlsConfig(o Options, at, httpAt endpoint) (_ *tls.Config, err error) {
	files := auth.Files{Cert: o.TLSCert, Key: o.TLSKey, ClientCA: o.TLSClientCA}
	switch {
	case o.Plaintext && at.exposed():
		return nil, fmt.Errorf("gNMI without TLS is for loopback only, not %s", at.address)
	case o.Plaintext && files != auth.Files{}:
		return nil, errors.New("gNMI without TLS takes no certificates")
	case o.Plaintext && !httpAt.exposed():
		return nil, nil
	case (files.Cert == "") != (files.Key == ""):
		return nil, errors.New("a TLS certificate and its key go together; give both or neither")
	case files.Cert == "":
		if files.Cert, files.Key, err = auth.SelfSigned(o.Dir, at.ip, httpAt.ip); err != nil {
			return nil, fmt.Errorf("make a TLS certificate: %w", err)
		}
	}
	return auth.TLS(files, s.log)
}

// Addr returns the address on which the server listens.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// HTTPAddr returns the address of Options.HTTP, or nil if that is empty.
func (s *Server) HTTPAddr() net.Addr {
	if s.http == nil {
		return nil
	}
	return s.http.Addr()
}

// Serve answers clients until ctx ends, which is no error. When it returns, a
// commit that was not confirmed has been rolled back, and neither the Backend
// nor a Source will be called again.
func (s *Server) Serve(ctx context.Context) error {
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error { return s.serveGNMI(ctx) })
	if s.http != nil {
		g.Go(func() error { return s.serveHTTP(ctx) })
		g.Go(func() error { s.page.Run(ctx); return nil })
	}
	return errors.Join(g.Wait(), s.store.Close())
}

func (s *Server) serveGNMI(ctx context.Context) error {
	defer s.grpc.Stop() // waits for the handlers
	defer context.AfterFunc(ctx, s.stopGRPC)()
	if err := s.grpc.Serve(s.listener); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}
