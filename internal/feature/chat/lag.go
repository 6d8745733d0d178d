package chat

import "time"

// lagMemory is short enough for two clocks not to drift far apart in it.
const lagMemory = 5 * time.Minute

// A lagGauge tells from the server's timestamps how late a message has come. It compares
// each with the quickest of the recent ones, so the two clocks need not agree.
type lagGauge struct {
	local, server time.Time     // of the first message
	best, before  time.Duration // the least delay in this period, and in the one before
	period        time.Time
}

func (g *lagGauge) age(now, stamp time.Time) time.Duration {
	if now.Sub(g.period) > 2*lagMemory {
		*g = lagGauge{local: now, server: stamp, period: now}
	}
	delay := now.Sub(g.local) - stamp.Sub(g.server)
	if now.Sub(g.period) > lagMemory {
		g.before, g.best, g.period = g.best, delay, now
	}
	g.best = min(g.best, delay)
	return delay - min(g.best, g.before)
}
