package auth

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
)

// Files names the PEM files of a TLS server. ClientCA may be empty.
type Files struct{ Cert, Key, ClientCA string }

// TLS returns a configuration that follows the files as they change. While they
// are unusable, as between the replacing of a certificate and of its key, the
// last good ones stay in use.
func TLS(files Files, log *slog.Logger) (*tls.Config, error) {
	r := &reloader{files: files}
	if _, err := r.reload(); err != nil {
		return nil, err
	}
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		switch changed, err := r.reload(); {
		case err != nil && err.Error() != r.lastError:
			r.lastError = err.Error()
			log.Error("keeping the old TLS certificates", "cause", err)
		case changed:
			r.lastError = ""
			log.Info("TLS certificates reloaded", "cert", files.Cert)
		}
		return r.config, nil
	}}, nil
}

type reloader struct {
	files Files

	mu        sync.Mutex
	contents  [][]byte // from which config was made
	config    *tls.Config
	lastError string // the last error logged
}

func (r *reloader) reload() (changed bool, err error) {
	contents := make([][]byte, 3)
	for i, name := range []string{r.files.Cert, r.files.Key, r.files.ClientCA} {
		if name == "" {
			continue
		}
		if contents[i], err = os.ReadFile(name); err != nil {
			return false, fmt.Errorf("TLS: %w", err)
		}
	}
	if slices.EqualFunc(contents, r.contents, bytes.Equal) {
		return false, nil
	}
	pair, err := tls.X509KeyPair(contents[0], contents[1])
	if err != nil {
		return false, fmt.Errorf("certificate %s with key %s: %w", r.files.Cert, r.files.Key, err)
	}
	config := &tls.Config{
		Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12,
		SessionTicketsDisabled: true, // a resumed session would skip the new files
	}
	if r.files.ClientCA != "" {
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(contents[2]) {
			return false, fmt.Errorf("client CA %s: no PEM certificate in it", r.files.ClientCA)
		}
	}
	r.contents, r.config = contents, config
	return true, nil
}
