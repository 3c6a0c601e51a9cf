package server

import "net/http"

// routes says what the HTTP listener serves. What is on public needs no
// credentials, and must reveal nothing.
func (s *Server) routes() (public, private *http.ServeMux) {
	public, private = http.NewServeMux(), http.NewServeMux()
	return public, private
}
