package host

import (
	"fmt"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/netcache"
)

const unrunAdvice = "Set trial.env to a staging token or database, and the code is run with that."

// checked says what a verdict rests on, and names the one setting that would prove more.
func (c *comparison) checked(found replay.Result) *netcache.Checked {
	checked := &netcache.Checked{Requests: found.Requests, Routes: found.Routes, Advice: c.advice(found)}
	checked.Summary = "only that the process kept running"
	if len(c.kit.Config.Bot.AllServices()) > 0 {
		checked.Summary = "only the checks of its services"
	}
	if found.Evidence == nil {
		return checked
	}
	watched := time.Duration(found.Evidence.Watched.Candidate).Round(100 * time.Millisecond)
	rest := strconv.FormatFloat(watched.Seconds(), 'f', -1, 64) + " s of log, memory and CPU"
	if found.Requests == 0 {
		checked.Summary += ", and " + rest
	} else {
		checked.Summary = fmt.Sprintf("%s requests on %s, %s",
			humanize.Comma(int64(found.Requests)), english.Plural(found.Routes, "route", ""), rest)
	}
	return checked
}

func (c *comparison) advice(found replay.Result) string {
	cfg := c.kit.Config
	sampled, listed := c.blanker != nil, len(cfg.Trial.Requests) > 0
	switch {
	case c.soak == 0:
		return "With a trial.soak above 0, it would be compared with the code that runs now."
	case len(cfg.Bot.AllServices()) == 0:
		return "A check under bot.services would show that the bot works."
	case found.Evidence == nil || sampled:
		return ""
	case cfg.Trial.Rate == 0:
		return "With a trial.rate above 0, it would be sent requests."
	case !listed && found.Requests > 0:
		return "Only its checks were sent. List more requests in trial.requests."
	case cfg.Bot.Serve == nil && found.Requests > 0:
		return "With bot.serve, it would be sent a sample of real requests."
	case cfg.Bot.Serve != nil && !c.shadowed:
		return "With bot.serve.overlap, it would be sent a sample of real requests, before any user meets it."
	}
	return ""
}
