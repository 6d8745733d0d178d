package doctor

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"syscall"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/door"
)

func (e *exam) door(ctx context.Context) {
	serve := e.cfg.Bot.Serve
	if serve == nil {
		return
	}
	e.part = "door"
	if _, err := door.NewSettings(e.cfg); err != nil {
		e.add(Fail, "name PEM files that this user can read", "%v", err)
	}
	page, _ := api.Get[api.Netinit](ctx, control.LocalAddr(e.cfg), "/netinit") // the node may be stopped
	if listener, err := new(net.ListenConfig).Listen(ctx, "tcp", serve.Listen); err == nil {
		_ = listener.Close()
		e.ok("the node can listen on %s for the bot", serve.Listen)
	} else if page.Door != nil && errors.Is(err, syscall.EADDRINUSE) {
		e.ok("the running node serves the bot at %s", page.Door.Listen)
	} else {
		e.add(Fail, "stop what has the port, or for one below 1024 give bwaa CAP_NET_BIND_SERVICE", "%v", err)
	}
	if e.cfg.Trial.Enabled && e.cfg.Trial.Mode == config.ModeLive || e.cfg.Upgrade.When == config.WhenTrial {
		fix := "if the bot keeps data there, set trial.mode to shadow on the hosts that have users"
		if e.cfg.Upgrade.When == config.WhenTrial {
			fix += ", and upgrade.when to merge"
		}
		e.add(Warn, fix,
			"in a trial, users of this host reach unmerged code on a copy of BWAA_STATE_DIR, and what they "+
				"write is set aside when the trial ends, unless that very change is merged")
	}
	for _, name := range slices.Sorted(maps.Keys(e.cfg.Bot.Services)) {
		s := e.cfg.Bot.Services[name]
		check := cmp.Or(s.Core, s.Full)
		if _, own := e.cfg.Bot.OwnPath(check); !own && check.Run == "" && serve.Overlap {
			e.add(Warn, "make it a path, or set bot.serve.overlap to false",
				"the check of %s names a fixed address, where the old release may answer for the new one", name)
		}
	}
}
