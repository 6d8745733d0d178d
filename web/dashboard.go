package web

import (
	_ "embed" // for the API's description
	"net/http"
	"net/url"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/api/avatar"
	"github.com/bwaa-net/bwaa/internal/api/ui"
	"github.com/bwaa-net/bwaa/netcache"
)

func dashboard(c echo.Context) error {
	ui.Serve(c.Response(), c.Request(), "dashboard.html")
	return nil
}

// trial answers an unknown ID with the same page, which says so in words.
func (s *Server) trial(c echo.Context) error {
	status := http.StatusNotFound
	s.opts.Node.View(func(state *netcache.State) {
		if state.Trials[c.Param("id")] != nil {
			status = http.StatusOK
		}
	})
	return ui.ServePage(c.Response(), status, "trial.html")
}

func asset(c echo.Context) error {
	ui.Serve(c.Response(), c.Request(), c.Param("name"))
	return nil
}

//go:embed openapi.json
var description []byte

func openAPI(c echo.Context) error { return c.JSONBlob(http.StatusOK, description) }

// healthz follows the bot, which keeps running whatever the network does.
func (s *Server) healthz(c echo.Context) error {
	self, status := s.opts.Node.Self(), http.StatusOK
	if !self.Healthy {
		status = http.StatusServiceUnavailable
	}
	return s.send(c, status, api.Health{Healthy: self.Healthy, Role: self.Role, Warnings: s.opts.Health.List()})
}

func (s *Server) favicon(c echo.Context) error {
	c.Response().Header().Set("Cache-Control", "no-cache")
	return c.Blob(http.StatusOK, "image/x-icon", avatar.ICO(s.face(s.opts.Node.Addr())))
}

func (s *Server) avatar(c echo.Context) error {
	addr, err := url.PathUnescape(c.Param("addr"))
	if err != nil || !netcache.Addr(addr).Valid() {
		return echo.NewHTTPError(http.StatusNotFound, "an avatar is named by a bot's IP:PORT")
	}
	c.Response().Header().Set("Cache-Control", "max-age=60")
	return c.Blob(http.StatusOK, "image/png", avatar.PNG(s.face(netcache.Addr(addr))))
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
