package web

import (
	_ "embed" // for the API's description
	"net/http"
	"strings"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/api/avatar"
	"github.com/bwaa-net/bwaa/internal/api/ui"
	"github.com/bwaa-net/bwaa/netcache"
)

func dashboard(w http.ResponseWriter, r *http.Request) error {
	ui.Serve(w, r, "dashboard.html")
	return nil
}

// trial answers an unknown ID with the same page, which says so in words.
func (s *Server) trial(w http.ResponseWriter, r *http.Request) error {
	status := http.StatusNotFound
	s.opts.Node.View(func(state *netcache.State) {
		if state.Trials[r.PathValue("id")] != nil {
			status = http.StatusOK
		}
	})
	return ui.ServePage(w, status, "trial.html")
}

func asset(w http.ResponseWriter, r *http.Request) error {
	ui.Serve(w, r, r.PathValue("name"))
	return nil
}

//go:embed openapi.json
var description []byte

func openAPI(w http.ResponseWriter, _ *http.Request) error {
	write(w, http.StatusOK, "application/json", description)
	return nil
}

// healthz follows the bot, which keeps running whatever the network does.
func (s *Server) healthz(w http.ResponseWriter, _ *http.Request) error {
	self, status := s.opts.Node.Self(), http.StatusOK
	if !self.Healthy {
		status = http.StatusServiceUnavailable
	}
	return s.send(w, status, api.Health{Healthy: self.Healthy, Role: self.Role, Warnings: s.opts.Health.List()})
}

func (s *Server) favicon(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Cache-Control", "no-cache")
	write(w, http.StatusOK, "image/x-icon", avatar.ICO(s.face(s.opts.Node.Addr())))
	return nil
}

func (s *Server) avatar(w http.ResponseWriter, r *http.Request) error {
	addr := netcache.Addr(r.PathValue("addr"))
	if !addr.Valid() {
		return refusal{http.StatusNotFound, "an avatar is named by a bot's IP:PORT"}
	}
	w.Header().Set("Cache-Control", "max-age=60")
	write(w, http.StatusOK, "image/png", avatar.PNG(s.face(addr)))
	return nil
}

// face returns the name that a bot's avatar is drawn from: its GitHub user, and its address
// too if another bot has that user.
func (s *Server) face(addr netcache.Addr) string {
	users := map[netcache.Addr]string{s.opts.Node.Addr(): s.opts.Node.Self().User}
	s.opts.Node.View(func(state *netcache.State) {
		for other, b := range state.Bots {
			users[other] = b.User
		}
		if gone := state.Former[addr]; gone != nil {
			users[addr] = gone.User
		}
	})
	name := strings.ToLower(users[addr])
	for other, user := range users {
		if name == "" || other != addr && strings.ToLower(user) == name {
			return name + " " + string(addr)
		}
	}
	return name
}
