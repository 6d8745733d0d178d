package mockgithub

// Patterns lists the routes that the server has.
func (s *Server) Patterns() []string { return s.mux.patterns }
