package server

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"google.golang.org/grpc/status"

	"vtpe/server/internal/auth"
)

// securityHeaders go on every HTTP response. The page may use its own files and
// ask its own origin, and cannot turn a string into markup.
var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
		"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
		"require-trusted-types-for 'script'; trusted-types 'none'",
	"Cross-Origin-Resource-Policy": "same-origin",
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "no-referrer",
	"Cache-Control":                "no-store",
}

// guard is the middleware of every HTTP handler: security headers, read-only methods and the login.
func (s *Server) guard(public, private *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range securityHeaders {
			w.Header().Set(name, value)
		}
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			w.Header().Set("Allow", "GET, HEAD")
			http.Error(w, "this port is read-only; configure over gNMI", http.StatusMethodNotAllowed)
		} else if _, pattern := public.Handler(r); pattern != "" {
			public.ServeHTTP(w, r)
		} else if s.authenticateHTTP(w, r) {
			private.ServeHTTP(w, r)
		}
	})
}

// authenticateHTTP reports whether the caller may read, and answers one who may not.
func (s *Server) authenticateHTTP(w http.ResponseWriter, r *http.Request) bool {
	root, given := s.store.Snapshot().Root, auth.FromHTTP(r)
	if s.auth.AllowsAnonymous(root) && !s.http.at.allowsHost(r.Host) {
		http.Error(w, "while there are no users, this port answers only to localhost or an IP address",
			http.StatusMisdirectedRequest)
		return false
	}
	id, err := s.auth.Authenticate(r.Context(), root, given)
	if err == nil {
		return true
	}
	reason := status.Convert(err).Message()
	// A browser always tries without credentials first, which is not worth logging.
	if !given.Anonymous() {
		s.log.Warn("login refused", "user", id.Name, "peer", r.RemoteAddr, "url", truncate(r.URL.Path), "cause", reason)
	}
	if s.auth.LacksCertificate(given) {
		http.Error(w, reason, http.StatusForbidden) // no password would help
		return false
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="vtpe"`)
	http.Error(w, reason, http.StatusUnauthorized)
	return false
}

// allowsHost reports whether a Host header is safe from DNS
// rebinding. Otherwise a web site could rebind its name to loopback, and have
// a browser on this host read for it.
func (e endpoint) allowsHost(host string) bool {
	name := strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".")
	_, err := netip.ParseAddr(name)
	return err == nil || e.network == "unix" || strings.EqualFold(name, "localhost") || strings.EqualFold(name, e.host)
}
