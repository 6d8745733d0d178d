package web

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
)

// A handler answers a request, or returns an error before it has written anything.
type handler func(http.ResponseWriter, *http.Request) error

func infallible(h http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		h.ServeHTTP(w, r)
		return nil
	}
}

// A refusal is an error whose words are for the client.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string { return r.message }

// route checks the method itself, since the mux would not refuse in JSON.
func (s *Server) route(pattern string, h handler, methods ...string) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(methods, r.Method) {
			if err := h(w, r); err != nil {
				s.fail(w, r, err)
			}
			return
		}
		w.Header().Set("Allow", "OPTIONS, "+strings.Join(methods, ", "))
		if r.Method == http.MethodOptions {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		s.fail(w, r, refusal{http.StatusMethodNotAllowed, http.StatusText(http.StatusMethodNotAllowed)})
	})
}

func write(w http.ResponseWriter, status int, kind string, body []byte) {
	w.Header().Set("Content-Type", kind)
	w.WriteHeader(status)
	_, _ = w.Write(body) //nolint:gosec // it is never HTML
}

// send writes JSON that is pleasant under plain curl.
func (s *Server) send(w http.ResponseWriter, status int, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	write(w, status, "application/json", []byte(s.opts.Redact.String(string(text))+"\n"))
	return nil
}

type problem struct {
	Error string `json:"error"`
}

// fail picks the status and a safe message for a handler's error, and logs the cause.
func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	refused, known := errors.AsType[refusal](err)
	if !known {
		s.opts.Log.Error("a page failed", "path", r.Pattern, "error", err)
		refused = refusal{http.StatusInternalServerError, "the node could not answer; its log says why"}
	}
	_ = s.send(w, refused.status, problem{refused.message}) // a string always encodes
}
