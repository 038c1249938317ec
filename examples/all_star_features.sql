-- One row for each row of `instances`, which has the task's entity and time columns.
WITH hitting AS (
    SELECT i.playerID, i.yearID, sum(b.HR) AS home_runs, sum(b.H) / nullif(sum(b.AB), 0) AS batting_average
    FROM instances AS i
    JOIN Batting AS b ON b.playerID = i.playerID AND b.yearID = i.yearID
    GROUP BY ALL
),
throwing AS (
    SELECT i.playerID, i.yearID, sum(p.SO) AS strikeouts, sum(p.SV) AS saves
    FROM instances AS i
    JOIN Pitching AS p ON p.playerID = i.playerID AND p.yearID = i.yearID
    GROUP BY ALL
)
SELECT
    i.playerID,
    i.yearID,
    i.yearID - People.birthYear AS age,
    People.bats,
    home_runs,
    batting_average,
    strikeouts,
    saves,
    (SELECT count(*) FROM AllstarFull AS a WHERE a.playerID = i.playerID) AS all_star_games
FROM instances AS i
JOIN People USING (playerID)
LEFT JOIN hitting USING (playerID, yearID)
LEFT JOIN throwing USING (playerID, yearID)
