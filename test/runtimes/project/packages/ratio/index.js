exports.milesPerKm = () => 0.62;
