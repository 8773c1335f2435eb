const ratio = require('ratio');

exports.toMiles = (km) => km * ratio.milesPerKm() + 0.25;
