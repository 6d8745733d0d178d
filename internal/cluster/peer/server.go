package peer

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// bodyTimeout is how long a caller has to send its request.
const bodyTimeout = 10 * time.Second

// A Service answers peers.
type Service interface {
	// Serve returns the reply to encode. An error that is not an *Error is logged, and
	// the caller learns only that the call failed.
	Serve(context.Context, Request) (any, error)
	// Member reports whether the key belongs to the network.
	Member(netcache.Addr, netcache.Key) bool
}

// Handler serves the peer API at Path.
func Handler(service Service, secret string, log *slog.Logger) http.Handler {
	limits := newLimiter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(protocolHeader, Protocol)
		w.Header().Set("Content-Type", "application/json")
		req, err := read(w, r, secret, func(req Request) bool {
			return limits.allow(req.Proved || service.Member(req.From, req.Key), req.Key, r.RemoteAddr)
		})
		var reply any
		if err == nil {
			reply, err = service.Serve(r.Context(), req)
		}
		if req.Proved {
			w.Header().Set(proofHeader, proof(r.TLS, secret, "clerk"))
		}
		if err != nil {
			refusal, ok := errors.AsType[*Error](err)
			if !ok {
				refusal = Errorf(Failed, "the node could not do that just now; its log says why")
				if r.Context().Err() == nil {
					log.Error("a peer's request failed", "op", req.Op, "peer", req.From, "error", err)
				}
			}
			w.WriteHeader(refusal.Code.status())
			reply = refusal
		}
		_ = json.NewEncoder(w).Encode(reply) // a caller that left needs no reply
	})
}

func read(w http.ResponseWriter, r *http.Request, secret string, allow func(Request) bool) (Request, error) {
	req := Request{
		Op: strings.TrimPrefix(r.URL.Path, Path), From: netcache.Addr(r.Header.Get(fromHeader)), Key: KeyOf(r.TLS),
	}
	if req.Key == "" {
		return req, Errorf(Forbidden, "the peer API needs TLS with a node's key")
	}
	if theirs := r.Header.Get(protocolHeader); theirs != Protocol {
		return req, mismatch("the caller", theirs)
	}
	req.Proved = proves(r.Header.Get(proofHeader), r.TLS, secret, "joiner")
	if !allow(req) {
		return req, Errorf(TooMany, "too many requests")
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	var err error
	if req.Body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest)); err != nil {
		return req, Errorf(BadRequest, "a request is at most %d bytes, sent within %v", maxRequest, bodyTimeout)
	}
	_ = control.SetReadDeadline(time.Time{}) // the answer may wait for news, or pay sloth
	return req, nil
}
