package client

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

const defaultPort = "57400"

// dialer makes connections whose other end is trusted.
type dialer struct {
	network, address string
	tls              *tls.Config // nil for none
	skipVerify       bool
}

func newDialer(o Options) (*dialer, error) {
	d := &dialer{network: "tcp", address: o.Address, skipVerify: o.SkipVerify}
	host, port, err := net.SplitHostPort(o.Address)
	if err != nil {
		host, port = strings.Trim(o.Address, "[]"), defaultPort
		d.address = net.JoinHostPort(host, port)
	}
	_, err = strconv.ParseUint(port, 10, 16)
	if path, ok := strings.CutPrefix(o.Address, "unix://"); ok && path != "" {
		d.network, d.address, host, err = "unix", path, "localhost", nil
	}
	switch {
	case err != nil || host == "" || strings.Contains(host, "/"):
		return nil, fmt.Errorf("address %q: want host, host:port or unix:///path", o.Address)
	case o.Plaintext && o.CA+o.Cert+o.Key+o.ServerName != "":
		return nil, errors.New("--plaintext takes no certificates")
	case o.Plaintext:
		return d, nil
	case o.SkipVerify && o.CA != "":
		return nil, errors.New("give --tls-ca or --skip-verify, not both")
	case (o.Cert == "") != (o.Key == ""):
		return nil, errors.New("--tls-cert and --tls-key go together; give both or neither")
	case o.ServerName != "":
		host = o.ServerName
	}
	// The handshake takes any certificate. verify checks it before anything else is sent.
	d.tls = &tls.Config{
		ServerName: host, InsecureSkipVerify: true, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2"},
	}
	return d, d.readFiles(o)
}

func (d *dialer) readFiles(o Options) error {
	if o.Cert != "" {
		pair, err := tls.LoadX509KeyPair(o.Cert, o.Key)
		if err != nil {
			return fmt.Errorf("certificate %s with key %s: %w", o.Cert, o.Key, err)
		}
		// Certificates would not send one from another authority, and the daemon report that there was none.
		d.tls.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	if o.CA != "" {
		pem, err := os.ReadFile(o.CA)
		if err != nil {
			return fmt.Errorf("--tls-ca: %w", err)
		}
		d.tls.RootCAs = x509.NewCertPool()
		if !d.tls.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("--tls-ca: no PEM certificate in %s", o.CA)
		}
	}
	return nil
}

func (d *dialer) String() string { return d.address }

func (d *dialer) dial(ctx context.Context) (net.Conn, error) {
	raw, err := new(net.Dialer).DialContext(ctx, d.network, d.address)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("no daemon listens on %s: start one with `vtpe run`, or give its --address", d)
	case err != nil:
		return nil, fmt.Errorf("cannot reach the daemon: %w", err)
	case d.tls == nil && !isLocal(raw):
		raw.Close()
		return nil, fmt.Errorf("--plaintext is for loopback and Unix sockets only, not %s", d)
	case d.tls == nil:
		return raw, nil
	}
	defer context.AfterFunc(ctx, func() { raw.Close() })()
	conn, err := d.handshake(raw)
	if err != nil {
		raw.Close()
	}
	return conn, err
}

func (d *dialer) handshake(raw net.Conn) (net.Conn, error) {
	conn := tls.Client(raw, d.tls)
	if err := conn.Handshake(); err != nil {
		return nil, d.tlsError(err)
	}
	if err := d.verify(raw, conn.ConnectionState().PeerCertificates); err != nil {
		return nil, err
	}
	// In TLS 1.3 the refusal of our certificate comes only with the first read.
	// A gRPC server speaks first, so we can wait for it here.
	buffered := &bufferedConn{conn, bufio.NewReader(conn)}
	if _, err := buffered.reader.Peek(1); err != nil {
		return nil, d.tlsError(err)
	}
	return buffered, nil
}

// tlsError turns a failure of TLS into an error for the user.
func (d *dialer) tlsError(err error) error {
	op, ok := errors.AsType[*net.OpError](err)
	switch alert := ok && op.Op == "remote error"; {
	case alert && d.tls.GetClientCertificate == nil:
		return fmt.Errorf("%s refused the connection (%w): give --tls-cert and --tls-key", d, op.Err)
	case alert:
		return fmt.Errorf("%s does not accept the certificate in --tls-cert: %w", d, op.Err)
	}
	return fmt.Errorf("TLS with %s failed (%w); a daemon with --gnmi-plaintext needs --plaintext", d, err)
}

// bufferedConn is a connection of which some has been read ahead.
type bufferedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (p *bufferedConn) Read(b []byte) (int, error) { return p.reader.Read(b) }
