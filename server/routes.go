package server

import (
	"net/http"

	"vtpe/server/internal/metrics"
)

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
